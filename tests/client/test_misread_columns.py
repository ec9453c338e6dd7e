"""Columns that could be cast to numbers, but would then mean something else."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.linear_model import Ridge

from app import CalibratedRegressor, fit
from app.client.columns import checked_column

MINUTES = np.arange(1.0, 41.0)
DURATIONS = pd.Series(pd.to_timedelta(MINUTES, unit="m"))
MOMENTS = pd.Timestamp("2024-01-01", tz="Europe/Oslo") + DURATIONS


@pytest.mark.parametrize("column", [DURATIONS, DURATIONS.to_numpy(), pa.array(DURATIONS), MOMENTS])
def test_times_are_never_outcomes_in_silence(column):
    with pytest.raises(ValueError, match="no one unit"):
        checked_column("outcomes", column)
    with pytest.raises(ValueError, match="no one unit"):
        CalibratedRegressor(Ridge()).fit(MINUTES[:, None], column)
    with pytest.warns(UserWarning, match="outcomes holds times or durations"):
        fit(MINUTES, column)


def test_the_library_still_counts_durations_in_their_own_unit():
    with pytest.warns(UserWarning, match=r"timedelta64\[m\]"):
        calibrator = fit(MINUTES, MINUTES.astype(int).astype("timedelta64[m]"))
    assert calibrator.predict([20]).point == fit(MINUTES, MINUTES).predict([20]).point


def test_a_column_of_dates_as_integers_is_refused():
    with pytest.raises(ValueError, match="looks like a date"):
        fit(MINUTES, MINUTES, timestamps=MOMENTS.dt.strftime("%Y%m%d").astype(int))


@pytest.mark.parametrize("ids", [np.float32([9_000_165_082]), [90_001_650_820_000_001.0]])
def test_nobody_is_told_to_make_strings_of_ids_that_lost_digits(ids):
    with pytest.raises(ValueError, match=r"lost digits\. Load the column again"):
        checked_column("ids", ids)
