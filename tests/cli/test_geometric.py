import json

import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd


@pytest.fixture
def log(run):
    process = bd.ExtendedGeometricProcess(0.93, "linear", stats.weibull_min(2, scale=10))
    history = process.simulate_history(40, 4, horizon=90, random_seed=1)
    history.to_frame()[["unit", "time", "event"]].to_csv("log.csv", index=False)
    return history


def test_plan_from_a_log_and_again_from_its_fit(run, log, tmp_path):
    costs = "--horizon 10 --replace-cost 5 --repair-cost 1"
    done = run(f"plan log.csv --method mle {costs} --out first")
    assert done.status == 0
    assert "expected number is infinite" in done.out
    plan = pd.read_csv("first/plan.csv", index_col="unit")
    assert plan["failures"].tolist() == log.n_failures.tolist()
    assert "When to replace" in (tmp_path / "first" / "report.html").read_text(encoding="utf-8")
    assert run(f"plan first/fit.nc {costs} --out second").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("second/plan.csv", index_col="unit"), plan)


def test_fit_by_regression(run, log):
    found = json.loads(run("fit log.csv --method regression --exponents sqrt --json").out)["parameters"]
    with pytest.warns(bd.DataWarning, match="unfinished"):
        fit = bd.GeometricModel(exponents="sqrt").fit(log, "regression")
    assert found["a"]["estimate"] == pytest.approx(fit.parameters["a"])


@pytest.mark.parametrize(
    ("times", "message"), [([3, 8], "too few failures"), ([3, 8, 6, 12], "out of order")]
)
def test_logs_that_cannot_be_used(run, times, message):
    pd.DataFrame({"unit": 1, "time": times, "event": 1}).to_csv("bad.csv", index=False)
    done = run("fit bad.csv --model geometric")
    assert done.status == 2
    assert message in done.err
