"""GET C/scores gives what was served, not what the table says now."""

from tests.harness.remote import noisy_pairs, ok, refused


def test_each_outcome_stands_beside_the_interval_that_was_served(remote):
    remote.calibrate(*noisy_pairs(200), groups=["a", "b"] * 100, interval_type="upper")
    assert ok(remote.get("scores"))["outcomes"] == []
    served = remote.results([1.0, 5.0, 9.0], groups=["a", "b", "a"], ids=["x", "y", "z"])
    x, y = noisy_pairs(100, seed=1)
    remote.observe(x, y + 5, groups=["a"] * 100)
    remote.outcomes(["x", "y", "z"], [1.5, 50.0, 8.0])

    scores = ok(remote.get("scores", limit=3))
    assert (scores["predictions"], scores["outcomes"]) == ([1, 5, 9], [1.5, 50, 8])
    assert scores["points"] == [result["point"] for result in served]
    assert scores["uppers"] == [result["interval"]["upper"] for result in served]
    assert scores["lowers"] == [None] * 3
    assert len(ok(remote.get("scores"))["arrived_at"]) == 103
    assert ok(remote.get("scores", group="a", limit=2))["outcomes"] == [1.5, 8]
    assert ok(remote.get("scores", group="b"))["outcomes"] == [50]
    assert ok(remote.get("scores", group="c"))["outcomes"] == []
    refused(remote.get("scores", limit=0), 422)


def test_corrections_and_erasures_show(remote):
    remote.calibrate(*noisy_pairs(50))
    remote.observe([1.0, 2.0, 3.0], [1.0, 200.0, 3.0], ids=["a", "b", "c"])
    ok(remote.post("corrections?wait=true", ids=["b"], outcomes=[2.0]))
    ok(remote.post("erase", ids=["c"]))
    assert ok(remote.get("scores"))["outcomes"] == [1, 2]
    assert ok(remote.get("scores", limit=1))["outcomes"] == [2]
