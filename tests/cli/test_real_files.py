"""Files from other tools on the command line. tests/files has the readers' own rules."""

from pathlib import Path

from tests.cli.tools import records


def test_a_message_names_the_flag_that_cures_it(sccp, remote):
    Path("saved.txt").write_text("# y_pred y_true y_prob\n1 0 0.75\n0 1 0.25\n")
    assert "--delimiter=space" in sccp("calibrate", remote.name, "saved.txt").failed(1)
    sccp("calibrate", remote.name, "saved.txt", "--delimiter=space").ok()
    assert "--delimiter=space" in sccp("predict", remote.name, "saved.txt").failed(1)
    assert (
        "--prediction-column to 'y_prob'"
        in sccp("predict", remote.name, "saved.txt", "--delimiter=space").err
    )


def test_row_names_are_not_predicted(sccp, remote):
    remote.calibrate([0, 1, 50, 60], [0, 1, 50, 60])
    Path("new.csv").write_text("prediction,outcome,note\n0,50.5,51,\n1,59.5,58,\n")
    rows = records(sccp("predict", remote.name, "new.csv").ok().out)
    assert [float(row["point"]) for row in rows] == [each["point"] for each in remote.results([50.5, 59.5])]
