"""Run the experiments and rewrite the figures of docs/quality.md."""

import argparse

from benchmarks.quality import datasets, experiments, report

PAGE = datasets.ROOT / "docs/quality.md"
PLOT = datasets.ROOT / "docs/images/quality.png"
RESULTS = datasets.ROOT / "build/quality"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one set of each kind, and leave the docs alone")
    count = 1 if parser.parse_args().quick else None
    pairs = report.with_ratios(experiments.on_pairs(list(datasets.PAIRS)[:count]))
    bands = report.with_ratios(experiments.on_bands(datasets.BANDS[:count]), "MAPIE, CQR")
    streams = report.with_ratios(
        experiments.on_streams(list(datasets.STREAMS)[:count]), "Rolling split conformal"
    )
    blocks = {
        "pairs": report.score_table(pairs, "pairs"),
        "points": report.point_table(pairs),
        "pair losses": report.losses(pairs, "smooth", "pairs"),
        "bands": report.score_table(bands, "pairs"),
        "band losses": report.losses(bands, "smooth", "pairs"),
        "streams": report.score_table(streams),
        "stream losses": report.losses(streams, "tracking"),
    }
    print("\n\n".join(f"### {name}\n\n{block}" for name, block in blocks.items()))
    if count is None:
        for name, frame in {"pairs": pairs, "bands": bands, "streams": streams}.items():
            frame.to_csv(RESULTS / f"{name}.csv", index=False)
        report.fill(PAGE, blocks)
        report.plot(PLOT, pairs, streams)


if __name__ == "__main__":
    main()
