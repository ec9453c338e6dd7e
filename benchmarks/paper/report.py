"""Markdown tables on standard output, and targets that decide the exit status."""

from collections.abc import Iterable, Sequence

NAMES = {
    "sccp": "SC-CP",
    "sccp_midpoint": "SC-CP, midpoint",
    "sccp_scales": "SC-CP, true scales",
    "marginal": "Marginal",
    "mondrian_5": "Mondrian 5",
    "mondrian_10": "Mondrian 10",
    "mondrian_20": "Mondrian 20",
    "mondrian_100": "Mondrian 100",
    "mondrian_matched": "Mondrian, matched",
    "cqr": "CQR",
    "cqr_features": "CQR, all features",
    "kernel": "Kernel",
    "crepes": "crepes",
    "mapie": "MAPIE",
    "oracle": "Oracle",
}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def exit_status(targets: Iterable[tuple[str, bool]]) -> int:
    """Print whether each target is met; 1 if any is missed."""
    results = list(targets)
    print_table("Targets", ["Target", "Met"], ([text, "yes" if met else "NO"] for text, met in results))
    return int(not all(met for _, met in results))
