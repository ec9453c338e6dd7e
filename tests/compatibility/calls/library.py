"""The Python to record: every name in docs/python.md."""

from tests.compatibility.calls.data import AT, RICH_PAIRS, RICH_ROWS, SETTINGS

START = f"""
import numpy as np
import pandas as pd
import sccp
from app.core import Calibrator, Flag, Results, Settings, Table, fit, load_table

pairs = {RICH_PAIRS}
x, y, groups, scales = pairs.values()
at = {AT}
rows = {RICH_ROWS}

def arrays(results):
    assert isinstance(results, Results)
    names = "point", "lower", "upper", "venn_abers_lower", "venn_abers_upper", "flags"
    return {{name: getattr(results, name) for name in names}}

def describe(fitted):
    assert isinstance(fitted, Calibrator) and isinstance(fitted.table, Table)
    return {{
        "settings": dict(fitted.settings),
        "bin_size": fitted.bin_size,
        "table": [fitted.table.alpha, fitted.table.interval_type],
        "warnings": {{warning.code: bool(warning.detail) for warning in fitted.warnings}},
    }}

plain = fit(np.array(x), pd.Series(y))
rich = fit(x, y, groups, scales, Settings(alpha=0.2))
client.post("/v1/calibrators/rich/calibrate", json=pairs).raise_for_status()
table = load_table(client.get("/v1/calibrators/rich/table").json())
"""
VALUES = [
    "{flag.name: int(flag) for flag in Flag}",
    "describe(plain), arrays(plain.predict(at)), arrays(plain.table.predict(at))",
    "arrays(plain.predict(predictions=at, alpha=0.3, interval_type='upper'))",
    "arrays(plain.predict(at, alpha=0.001))",
    "(plain.predict(at).flags & Flag.EXTRAPOLATED) > 0",
    "describe(rich), arrays(rich.predict(*rows.values()))",
    "arrays(fit(**pairs, settings=Settings(small_groups='unbounded', adaptive=True)).predict(**rows))",
    "describe(fit([], [])), arrays(fit([], []).predict(at))",
    "table.alpha, table.interval_type, arrays(table.predict(**rows))",
    "table.predict([1], ['007'], [1000])",
    "arrays(sccp.fit(x, y, settings={'method': 'smooth'}).predict(at, alpha=0.2))",
    "arrays(sccp.fit(x, y, settings={'method': 'tracking'}).predict(at))",
    "plain.predict(at, quantiles=[0.1, 0.9]).to_frame().to_dict('list')",
    "arrays(sccp.Client(str(client.base_url), client.headers['authorization'][7:]).predict('rich', **rows))",
    "dict.fromkeys(sccp.__all__, True)",
    "load_table({})",
    "fit([1, np.nan], [1, 2])",
    "fit([1, 2], [1])",
    "fit([1], [-1], settings=Settings(outcome_min=0))",
    "Settings(alpha=2)",
    "rich.predict([1], scales=[1])",
    "plain.predict([1], ['a'])",
]


def calls():
    yield {"run": START}
    yield from ({"value": value} for value in VALUES)
    for settings in SETTINGS:
        yield {
            "run": f"fitted = fit(x, y, settings=Settings(**{settings}))",
            "value": "describe(fitted), arrays(fitted.predict(at))",
        }
