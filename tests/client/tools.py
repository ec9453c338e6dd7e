"""Ways to watch and to disturb a client's real requests."""

import httpx
import numpy as np

from app import Client


class Watched(httpx.HTTPTransport):
    """Keeps each request and status. `after(request, response)` may raise, or return another response."""

    def __init__(self, after=None):
        super().__init__(verify=False)
        self.after = after
        self.requests = []
        self.statuses = []

    def handle_request(self, request):
        self.requests.append(request)
        response = super().handle_request(request)
        response.read()
        self.statuses.append(response.status_code)
        return (self.after and self.after(request, response)) or response


def watched(server, after=None, **options):
    transport = Watched(after)
    return Client(server.url, transport=transport, **options), transport


def assert_same_bits(found, expected):
    assert found.arrays().keys() == expected.arrays().keys()
    for name, values in expected.arrays().items():
        other = getattr(found, name)
        assert (other.dtype, other.shape) == (values.dtype, values.shape), name
        assert np.ascontiguousarray(other).tobytes() == np.ascontiguousarray(values).tobytes(), name
