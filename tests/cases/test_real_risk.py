"""Over ten simulated fleets of each kind, the default command must run a real risk of at most 7%."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gdtrib

from tests import plants

pytestmark = pytest.mark.study

SEEDS = range(10)
PIPES = ("--unit", "Circuit", "--unit", "CML", "--threshold", "T-min (mm)", "--asset", "Circuit")


@pytest.fixture
def plan(run, monkeypatch):
    monkeypatch.setattr("bayesdeg.report.wear.report", lambda *args, **options: "")

    def command(frame, *flags):
        frame.to_csv("export.csv", index=False)
        result = run("plan export.csv --out out", *flags)
        assert result.status == 0, result.err
        return pd.read_csv("out/plan.csv", index_col="unit")

    return command


def risks_of(plan, truth):
    """Of the units that are told to wait. One that is past its limit unseen counts as a failure.

    Also returns the median of their times over those of the true model.
    """
    waits = plan.loc[plan["status"] == "ok", "time_to_intervention"]
    waits = waits[waits.index.isin(truth.index)]
    risks = plants.real_risk(truth, waits).mask(truth["room"] <= 0, 1.0)[waits.index]
    return risks, (waits / (gdtrib(truth["b"], 0.95, truth["room"]) / truth["a"])).median()


def assert_calibrated(fleets, *others):
    """From each fleet's `risks_of`, and any further lists of risks."""
    risks, shares = zip(*fleets, strict=True)
    means = [pd.concat(each).mean() for each in (risks, *others)]
    print(f"Risks {np.round(means, 4)}; shares of the true model's times {np.round(shares, 2)}")
    assert max(means) <= 0.07
    # Plans that are far too early would keep any risk.
    assert min(shares) > 0.4


@pytest.mark.parametrize("more", [(), ("--initial-level", "Nominal (mm)")], ids=["readings", "nominal"])
def test_pipes_and_their_circuits(plan, more):
    points, circuits = [], []
    for frame, truth in map(plants.pipes, SEEDS):
        points.append(risks_of(plan(frame, *PIPES, *more), truth))
        assets = pd.read_csv("out/assets.csv", index_col="asset")
        due = pd.to_datetime(assets.loc[assets["status"] == "ok", "due"], format="ISO8601")
        circuits.append(plants.risk_of_circuits(frame, truth, due))
    assert_calibrated(points, circuits)


def test_wheels(plan):
    flags = ("--threshold", 26, "--maintenance", "auto")
    fleets = map(plants.wheels, SEEDS)
    assert_calibrated(
        [risks_of(plan(frame.drop(columns="turned"), *flags), truth) for frame, truth in fleets]
    )


def test_repeats(plan):
    fleets = (plants.pumps(seed, repeats=3, noise=0.1) for seed in SEEDS)
    assert_calibrated([risks_of(plan(frame, "--threshold", 10), truth) for frame, truth in fleets])


def test_buses_by_distance_and_by_date(plan):
    by_distance, by_date = [], []
    for frame, truth in map(plants.buses, SEEDS):
        table = plan(frame, "--threshold", 14, "--time", "Odometer (km)", "--date", "Date")
        by_distance.append(risks_of(table, truth))
        by_date.append(plants.risk_by_date(frame, truth, pd.to_datetime(table["due_date"])))
    assert_calibrated(by_distance, by_date)


def test_units_that_wear_beside_some_that_never_do(plan):
    fleets = (plants.pumps(seed, 100, idle=0.1) for seed in SEEDS)
    assert_calibrated(
        [risks_of(plan(frame, "--threshold", 10), truth[truth["a"] > 0]) for frame, truth in fleets]
    )
