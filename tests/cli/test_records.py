"""Outcomes, corrections and erasures from files, and the stored pairs."""

from tests.cli.tools import save
from tests.harness.remote import noisy_pairs

X, Y = noisy_pairs(40)
ORDERS = list(map(str, range(100, 140)))


def test_a_nightly_file_of_outcomes_can_be_sent_twice(sccp, remote):
    remote.calibrate([], [])
    sccp("predict", remote.name, save("day.csv", "order pred", ORDERS, X), "--id-column", "order").ok()
    night = ("outcomes", remote.name, save("night.csv", "order y", ORDERS, Y), "--id-column", "order")
    assert "Added 40 outcomes" in sccp(*night).ok().out
    first = remote.describe()
    assert (first["n_observations"], first["n_pending"]) == (40, 0)
    again = sccp(*night, "--json").ok().json()
    assert (again["accepted"], again["duplicates"]) == (0, 40)
    assert remote.describe() == first and remote.export()["outcomes"] == Y.tolist()


def test_outcomes_that_are_not_stored_are_named(sccp, remote):
    remote.calibrate([], [], outcome_min=0)
    remote.predict([1, 2], ids=["a", "b"])
    remote.outcomes(["a"], [1])
    assert "line 3" in sccp("outcomes", remote.name, save("a.csv", "id y", "ba", [1, -1])).failed(1)
    ended = sccp("outcomes", remote.name, save("a.csv", "id y", "abc", [5, 2, 3]))
    assert ended.status == 5 and "Added 1 outcome " in ended.out
    assert "('a'). 'sccp correct'" in ended.err and "no waiting prediction has ('c')" in ended.err


def test_unknown_ids_count_among_the_confirmed_rows(sccp, limited, relay):
    limited.calibrate([], [])
    relay.on_batch(2, lambda: b"")
    ended = sccp("outcomes", limited.name, save("a.csv", "id y", ORDERS, Y), "--json", url=relay.url)
    assert "confirmed 10 of 40 rows" in ended.failed(5)
    assert (ended.json()["unknown_ids"], ended.json()["rows_not_stored"]) == (ORDERS[:10], 20)
