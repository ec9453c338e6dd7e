"""The handlers, in the order in which the API docs list them.

Each module has an ordinary `APIRouter`. A route needs an admin key unless `@allow` says otherwise.
"""

from fastapi import APIRouter
from fastapi.routing import APIRoute

from . import (
    calibrate,
    manage,
    online,
    pages,
    predict,
    predict_file,
    record_files,
    records,
    scores,
    server,
    tables,
)


def routes_of(*routers: APIRouter) -> list[APIRoute]:
    """The routers' routes. Anything else, such as a mount, would get past the check of keys."""
    routes = []
    for router in routers:
        for route in router.routes:
            if not isinstance(route, APIRoute):
                raise TypeError(f"{route!r} is not a plain route. Add its router to ROUTES instead.")
            routes.append(route)
    return routes


ROUTES = routes_of(
    calibrate.router,
    predict.router,
    predict_file.router,
    online.router,
    record_files.router,
    records.router,
    tables.router,
    scores.router,
    manage.router,
    server.router,
    pages.router,
)
