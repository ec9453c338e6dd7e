"""What a failed call is raised as, and whether it is tried again first."""

import logging
import random
import time
from email.utils import mktime_tz, parsedate_tz

import httpx

from .calls import Call, foreign, json_of
from .errors import DONE_ALL_THE_SAME, UNPROCESSABLE, BadInputError, ServiceError

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 2.0  # the service's own Retry-After
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError)
_PASSING_STATUSES = (None, 429, 502, 503, 504)
_PROXY_STATUSES = (413, 429, 502, 503, 504)
_TURNED_AWAY = ("too_many_fits", "too_many_writes", "stopping")
# A repeat would miscount rows that are written, and waiting cures none of the others.
_LASTING = (*DONE_ALL_THE_SAME, "too_many_calibrators", "untrusted_server", "stopping")

_log = logging.getLogger(__name__)


def is_success(response: httpx.Response) -> bool:
    """A 304 is the answer to an ETag."""
    return response.is_success or response.status_code == httpx.codes.NOT_MODIFIED


class Attempts:
    """The tries of one call. They end `seconds` after the first one has failed."""

    def __init__(self, call: Call, url: str, seconds: float) -> None:
        self._call = call
        self._url = url
        self._seconds = seconds
        self._deadline: float | None = None
        self._backoff = _FIRST_PAUSE_SECONDS
        self._in_doubt = False

    def pause_after(self, outcome: httpx.Response | httpx.RequestError) -> float:
        """The seconds to wait before the next try. Raises the failure if there is to be none."""
        error = _refusal(outcome) if isinstance(outcome, httpx.Response) else _silence(outcome, self._url)
        self._in_doubt |= error.in_doubt
        error.in_doubt = self._in_doubt
        if error.in_doubt and not self._call.is_repeatable:
            error.detail += " It may have been carried out, so it was not sent again. Check before you do."
            raise error from None
        if error.status not in _PASSING_STATUSES or error.code in _LASTING:
            raise error from None

        # Clients that failed together should not all come back together.
        pause = self._backoff * random.uniform(0.5, 1)
        self._backoff = min(2 * self._backoff, _LONGEST_PAUSE_SECONDS)
        if isinstance(outcome, httpx.Response):
            pause += _retry_after(outcome)
        is_first = self._deadline is None
        if self._deadline is None:
            self._deadline = time.monotonic() + self._seconds
        if time.monotonic() + pause > self._deadline:
            raise error from None
        if is_first:
            _log.warning("%s Trying again for up to %g s.", error, self._seconds)
        return pause


def _refusal(response: httpx.Response) -> ServiceError:
    status = response.status_code
    try:
        problem = json_of(response)
    except ServiceError:
        problem = {}
    code = problem.get("code")
    detail = problem.get("detail")
    if not (isinstance(code, str) and isinstance(detail, str)):
        error = foreign(response)
        if status in _PROXY_STATUSES:
            detail = f"A proxy answers {status} {response.reason_phrase} in place of the service."
            error = ServiceError(status, "proxy_error", detail)
        error.in_doubt = response.is_server_error
        return error
    if code == "key_required":
        detail = "This service needs a key. Pass it as Client(url, key=...)."
    if code == "unknown_route":
        detail = (
            f"The service has no route {response.url.path}. Give its address without a path such as /v1, "
            "and see that its release is not older than this client's."
        )
    kind = BadInputError if status == UNPROCESSABLE else ServiceError
    is_known = code in _TURNED_AWAY or code in DONE_ALL_THE_SAME
    return kind(status, code, detail, in_doubt=response.is_server_error and not is_known)


def _silence(error: httpx.RequestError, url: str) -> ServiceError:
    cause = str(error) or type(error).__name__
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        detail = f"The certificate of {url} is not trusted ({cause}). Pass your own authority's as `verify`."
        return ServiceError(None, "untrusted_server", detail)
    if isinstance(error, _NEVER_SENT):
        detail = f"No server answers at {url} ({cause}). Start one with 'sccp serve', or check the address."
        return ServiceError(None, "no_server", detail)
    is_late = isinstance(error, httpx.TimeoutException)
    what = "did not reply within `timeout`" if is_late else "broke off before a whole reply"
    return ServiceError(None, "no_reply", f"The server at {url} {what}.", in_doubt=True)


def _retry_after(response: httpx.Response) -> float:
    """The header has seconds or a date. It is 0 where it is absent or has neither."""
    value = response.headers.get("retry-after", "").strip()
    if value.isascii() and value.isdigit():
        return float(value)
    date = parsedate_tz(value)
    return 0.0 if date is None else max(0.0, mktime_tz(date) - time.time())
