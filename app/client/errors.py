"""What the client raises."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InvalidInputError

UNPROCESSABLE = 422
DONE_ALL_THE_SAME = ("stored_but_not_served", "erased_but_not_scrubbed")
"""Failures after which the rows are known to be written."""


class ServiceError(Exception):
    """A request that failed. `code` is listed in docs/errors.md, and `detail` names the cause and the cure.

    `status` is None where no reply came. `in_doubt` says that the request may have been carried out all
    the same. Of an input that was split, the first `rows_done` rows had gone through before it.
    """

    def __init__(self, status: int | None, code: str, detail: str, in_doubt: bool = False) -> None:
        super().__init__(status, code, detail)
        self.status = status
        self.code = code
        self.detail = detail
        self.in_doubt = in_doubt
        self.rows_done = 0

    def __str__(self) -> str:
        cause = self.code if self.status is None else f"{self.status} {self.code}"
        return f"{self.detail} [{cause}]"


class BadInputError(ServiceError, ValueError):
    """A 422. It is the same whether the service found the fault, or the client did before it sent."""


@contextmanager
def as_refusals() -> Iterator[None]:
    """Raise the library's complaints about an input as the service's."""
    try:
        yield
    except InvalidInputError as error:
        raise BadInputError(UNPROCESSABLE, error.code, error.detail) from None
