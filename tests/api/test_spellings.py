"""A new group or id is matched with a known one that differs only by `.0`, or the case of true and false."""

import pytest

from tests.harness.remote import noisy_pairs


@pytest.mark.parametrize(
    ("stored", "sent"), [("1", "1.0"), ("-2.0", "-2"), ("true", "True"), ("False", "FALSE")]
)
def test_new_pairs_join_the_known_group(remote, stored, sent):
    remote.calibrate(*noisy_pairs(60), [stored, "other"] * 30)
    remote.observe([1.0], [1.0], groups=[sent])
    remote.predict([2.0], groups=[sent], ids=["a"])
    assert remote.predict([2.0], groups=[stored], ids=["a"]).get("conflicting_ids") is None
    remote.outcomes(["a"], [2.0])
    assert set(remote.export()["groups"]) == {stored, "other"}
    assert [(group["group"], group["n_scored"]) for group in remote.monitor()["by_group"]] == [(stored, 2)]
    assert remote.get("sample", group=sent).json()["n_observations"] == 32


def test_groups_that_are_both_stored_stay_two(remote):
    remote.calibrate(*noisy_pairs(60), ["1", "1.0"] * 30)
    remote.observe([1.0] * 3, [1.0] * 3, groups=["1.0", "1", "1.00"])
    assert remote.export()["groups"][-3:] == ["1.0", "1", "1.00"]


def test_an_id_that_went_through_a_float_is_one_pair(remote):
    remote.calibrate(*noisy_pairs(60))
    remote.predict([3.0, 4.0], ids=["101", "102.0"])
    for expected in ((1, 0), (0, 1)):
        receipt = remote.observe([3.0], [3.5], ids=["101.0"])
        assert (receipt["accepted"], receipt["duplicates"]) == expected
    assert remote.outcomes(["102", "103.0"], [4.5, 1.0])["unknown_ids"] == ["103.0"]
    described = remote.describe()
    assert (described["n_observations"], described["n_pending"]) == (62, 0)
