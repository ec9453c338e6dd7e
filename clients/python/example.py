import os
from typing import TypeVar

from sccp_service_client import AuthenticatedClient, models
from sccp_service_client.api.calibrate import calibrate
from sccp_service_client.api.online import add_outcomes, get_monitor, predict

Reply = TypeVar("Reply")


def ok(reply: Reply | models.Problem | None) -> Reply:
    if reply is None or isinstance(reply, models.Problem):
        raise RuntimeError(reply)
    return reply


url = os.environ.get("SCCP_URL", "http://127.0.0.1:8000")
key = os.environ.get("SCCP_KEY") or "none"  # a server without keys ignores it

with AuthenticatedClient(url, token=key, raise_on_unexpected_status=True) as client:
    pairs = models.CalibrateRequest(predictions=[0] * 9, outcomes=[1, 2, 3, 4, 5, 6, 7, 8, 9])
    print("pairs", ok(calibrate.sync("eta", client=client, body=pairs)).n_observations)

    order = models.PredictRequest(predictions=[0], ids=["order-17"])
    result = ok(predict.sync("eta", client=client, body=order)).results[0]
    print("interval", result.interval.lower, result.interval.upper)

    # Nine pairs cannot bound 99% of outcomes.
    strict = models.PredictRequest(predictions=[0], alpha=0.01)
    result = ok(predict.sync("eta", client=client, body=strict)).results[0]
    print("interval", result.interval.lower, result.interval.upper, *result.flags)

    outcomes = models.OutcomesRequest(ids=["order-17"], outcomes=[4.5])
    print("accepted", ok(add_outcomes.sync("eta", client=client, body=outcomes, wait=True)).accepted)
    print("coverage", ok(get_monitor.sync("eta", client=client)).coverage)

    reply = predict.sync("no-such-name", client=client, body=order)
    if isinstance(reply, models.Problem):
        print("error", reply.status, reply.code)
