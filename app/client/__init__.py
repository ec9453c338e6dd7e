"""The Python client. docs/clients.md shows its use.

Each route is written once, as a plan: a generator that yields the calls to make and is sent their
replies. `Client` and `AsyncClient` only carry plans out.

    calls.py        what a plan is made of
    retries.py      when a call is repeated, and what a failure is raised as
    columns.py      users' lists, arrays and frames as a request's columns
    pieces.py       a large input as several requests
    predict.py, online.py, records.py, tables.py, manage.py, files.py
                    the plans
    fresh_table.py  a table that follows the service
"""

from .asynchronous import AsyncClient
from .blocking import Client
from .errors import ServiceError
from .fresh_table import FreshTable

__all__ = ["AsyncClient", "Client", "FreshTable", "ServiceError"]
