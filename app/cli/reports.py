"""`sccp list`, `monitor` and `evaluate`."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from datetime import datetime

from . import display
from .connection import Connection, Reply
from .display import counted, number, percent, print_table, say
from .failures import Exit
from .flags import EVALUATE_OPTIONS, given, with_flags

_PERIODS_SHOWN = 10
_FIGURES = ("scored", "coverage", "95% range", "width", "bias", "unbounded")
_METRICS: dict[str, tuple[str, Callable[[float | None], str]]] = {
    "coverage": ("coverage", percent),
    "worst_decile_coverage": ("worst decile", percent),
    "mean_width": ("width", number),
    "interval_score": ("score", number),
    "calibration_error": ("bias", number),
    "share_unbounded": ("unbounded", percent),
}


def list_calibrators(connection: Connection, arguments: Namespace) -> Exit:
    found, after = [], ""
    while after is not None:
        page = connection.json("GET", "", "calibrators", params={"after": after})
        found += page["calibrators"]
        after = page["next_after"]
    if arguments.json:
        display.print_json({"calibrators": found})
    elif found:
        header = ("name", "version", "pairs", "scored", "coverage", "target", "drift", "warnings")
        print_table(header, map(_listed, found), left=(0, 6, 7))
    else:
        say("There are no calibrators yet. Make one with 'sccp calibrate NAME FILE'.")
    return Exit.DONE


def _listed(calibrator: Reply) -> list[str]:
    health = calibrator["health"]
    return [
        calibrator["name"],
        str(calibrator["version"]),
        f"{calibrator['n_observations']:,}",
        f"{health['n_scored']:,}",
        percent(health["coverage"]),
        percent(health["target_coverage"] or 1 - calibrator["settings"]["alpha"]),
        "ALARM" if health["drift"]["alarm"] else "no",
        ", ".join(warning["code"] for warning in calibrator["warnings"]),
    ]


def monitor(connection: Connection, arguments: Namespace) -> Exit:
    report = connection.json("GET", f"/{arguments.name}/monitor", "n_scored")
    if arguments.json:
        display.print_json(report)
    elif report["n_scored"]:
        _show_monitor(report)
    else:
        say(f"No outcome has been scored yet. Send some with 'sccp observe {arguments.name} FILE'.")
    return Exit.DRIFT if arguments.check and report["drift"]["alarm"] else Exit.DONE


def _show_monitor(report: Reply) -> None:
    drift, scored = report["drift"], counted(report["n_scored"], "outcome")
    target = percent(report["target_coverage"])
    say(f"Coverage is {percent(report['coverage'])} over {scored}; the target is {target}.")
    evidence = f"evidence {number(drift['evidence'])}, threshold {number(drift['threshold'])}"
    if drift["alarm"]:
        say(f"DRIFT ALARM since {_time(drift['since'])} UTC: {drift['shift']} ({evidence}).")
    else:
        say(f"No drift alarm ({evidence}).")
    if report["multiplier"] != 1:
        say(f"Adaptive intervals are {number(report['multiplier'])} times their plain width.")
    _show_figures("prediction", [("all", report), *((_range(row), row) for row in report["by_prediction"])])
    _show_figures("group", [(row["group"], row) for row in report["by_group"]])
    latest = report["over_time"][-_PERIODS_SHOWN:]
    _show_figures("latest, until (UTC)", [(_time(row["end"]), row) for row in latest])


def _show_figures(title: str, rows: list[tuple[str, Reply]]) -> None:
    if rows:
        say()
        print_table((title, *_FIGURES), ([label, *_figures(row)] for label, row in rows))


def _figures(row: Reply) -> list[str]:
    return [
        f"{row['n_scored']:,}",
        percent(row["coverage"]),
        f"{percent(row['coverage_lower'])}-{percent(row['coverage_upper'])}",
        number(row["mean_width"]),
        number(row["bias"]),
        percent(row["share_unbounded"]),
    ]


def _range(row: Reply) -> str:
    ends = row["prediction_min"], row["prediction_max"]
    return " to ".join(number(end, display.digits_for(ends) - 2) for end in ends)


def _time(stamp: str) -> str:
    return f"{datetime.fromisoformat(stamp):%Y-%m-%d %H:%M:%S}"


def evaluate(connection: Connection, arguments: Namespace) -> Exit:
    body = given(arguments, EVALUATE_OPTIONS)
    with display.progress("Evaluating"):
        result = connection.json("POST", f"/{arguments.name}/evaluate", "methods", json=body)
    if arguments.json:
        display.print_json(result)
        return Exit.DONE
    say(
        f"{display.level(result['alpha'], result['interval_type'])}, over {result['n_splits']} splits that "
        f"calibrate on {result['n_calibration']:,} pairs and score {result['n_test']:,}."
    )
    methods = result["methods"]
    _show_methods("method", ((method["method"], method["overall"]) for method in methods))
    for index, group in enumerate(methods[0]["groups"] if arguments.by_group else ()):
        rows = ((method["method"], method["groups"][index]["metrics"]) for method in methods)
        _show_methods(f"group {group['group']!r}", rows)
    say()
    say("Score is the width plus a penalty for misses: lower is better. +/- is one standard error.")
    for line in result["notes"]:
        say(f"Note: {with_flags(line)}")
    return Exit.DONE


def _show_methods(title: str, methods: Iterable[tuple[str, Reply]]) -> None:
    say()
    header = [title, *(name for name, _ in _METRICS.values()), "score - sccp's"]
    print_table(header, ([name, *_metrics(metrics, name)] for name, metrics in methods))


def _metrics(metrics: Reply, method: str) -> list[str]:
    gap = metrics["interval_score_difference"]
    versus = f"{number(gap['value'], 2)} +/- {number(gap['standard_error'], 2)}"
    shown = [show(metrics[field]["value"]) for field, (_, show) in _METRICS.items()]
    return [*shown, "-" if method == "sccp" or gap["value"] is None else versus]
