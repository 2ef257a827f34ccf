import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

LOG = {"unit": ["b", "a", "b", "a", "a", "b"], "time": [2, 1, 2, 4, 9, 7], "event": [1, 1, 1, 1, 0, 1]}


def test_interleaved_systems_with_a_tie_and_an_unfinished_gap():
    history = bd.FailureHistory.from_frame(pd.DataFrame({**LOG, "load": range(6)}))
    assert history.describe() == "2 systems, 5 failures, 1 unfinished gap, 1 tie"
    assert history.gaps.tolist() == [1, 3, 5, 2, 0, 5]
    assert history.number.tolist() == [1, 2, 3, 1, 2, 3]
    assert history.running.tolist() == [5, 0]
    assert history.covariates["load"].tolist() == [1, 3, 4, 0, 2, 5]
    assert history.select("b").time.tolist() == [2, 2, 7]
    again = bd.FailureHistory.from_frame(history.to_frame(), gaps="gap", covariates=["load"])
    pd.testing.assert_frame_equal(again.to_frame(), history.to_frame())


def test_gaps():
    history = bd.FailureHistory.from_gaps([5, 3, 4], censored=True)
    assert (history.time.tolist(), history.failed.tolist()) == ([5, 8, 12], [True, True, False])


def test_dates_start_the_clock():
    frame = pd.DataFrame(
        {"time": pd.to_datetime(["2024-01-01", "2024-01-11", "2024-01-31"]), "event": [0, 1, 1]}
    )
    history = bd.FailureHistory.from_frame(frame, unit=None)
    assert history.gaps.tolist() == [10, 20]
    assert history.calendar(np.array([31.0]))[0] == pd.Timestamp("2024-02-01")
    with pytest.warns(bd.DataWarning, match="counted from the first failure"):
        bd.FailureHistory.from_frame(frame.assign(event=1), unit=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [2, 5, 2, 4, 9, 7]}, "row 3.*out of order.*gaps=True"),
        ({"time": [2, -1, 2, 4, 9, 7]}, "row 1.*negative"),
        ({"time": [2, 1, None, 4, 9, 7]}, "row 2.*missing"),
        ({"event": [1, 1, 1, 0, 1, 1]}, "row 3.*later rows"),
    ],
)
def test_bad_logs(change, message):
    with pytest.raises(bd.DataError, match=message):
        bd.FailureHistory.from_frame(pd.DataFrame(LOG | change))
