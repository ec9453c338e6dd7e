"""The handlers, in the order in which the API docs list them."""

from . import calibrate, manage, online, pages, server, tables

ENDPOINTS = [
    endpoint
    for module in (calibrate, online, tables, manage, server, pages)
    for endpoint in module.route.endpoints
]
