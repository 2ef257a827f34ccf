import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.planning.backtesting import crps
from tests import simulated


def test_crps_of_a_normal_forecast():
    z = np.array([0.0, 1.5])
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    samples = np.random.default_rng(0).standard_normal((40_000, 2, 5))
    np.testing.assert_allclose(crps(samples, z).mean(axis=0), exact, atol=0.006)


def test_the_right_model_keeps_its_promises_and_a_wrong_one_does_not():
    frame = simulated.readings(1, 600, 12, r=8.0)
    fleet = bd.Fleet.from_frame(frame)
    result = bd.backtest(bd.GammaModel(unit_effects=True), fleet, 4.5, cut=5, random_seed=1)
    assert result.fits["posterior"].data.time.max() == 5
    np.testing.assert_allclose(result.scores["coverage"], 0.9, atol=0.025)
    assert (result.scores["readings"] == 600 * 7).all()
    outcomes = result.outcomes.loc["posterior"]
    scores = result.scores.loc["posterior"]
    assert scores["at_least"] < scores["too_late"] < scores["at_most"]
    assert scores["at_least"] < 0.05 * scores["plans"] < scores["at_most"]
    crossed = frame[frame["value"] >= 4.5].groupby("unit")["time"].min().reindex(outcomes.index)
    np.testing.assert_array_equal(outcomes["past_limit_at"], crossed)
    with pytest.warns(bd.MisfitWarning):
        pooled = bd.backtest(bd.GammaModel(), fleet, cut=5, random_seed=1)
    assert (pooled.scores["coverage"] < 0.85).all()
    assert (pooled.scores["crps"] > result.scores["crps"]).all()


def test_a_cut_outside_the_readings_is_refused():
    with pytest.raises(bd.DataError, match="Cut within 0 to 10"):
        bd.backtest(bd.GammaModel(), simulated.fleet(), cut=10)
