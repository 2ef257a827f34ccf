"""Plans from every model and option on seeded, simulated data, as commit c506461 gave them.

A change that moves one must correct an error. To pin a new case, run this file as a module.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from tests import simulated

PINS = Path(__file__).with_name("plans.json")
TIMES = ["time_to_intervention", "rul_median", "rul_upper"]
COSTS = {"inspection_cost": 1, "preventive_cost": 20, "failure_cost": 100}


def table(**options):
    frame = simulated.readings(5, 8, 9, even=False, **options).drop(columns="true")
    return frame.assign(load=1.0 + frame["unit"] % 3, limit=9.0 + frame["unit"] / 4)


def fleet(frame=None, **options):
    return bd.Fleet.from_frame(table(r=8.0) if frame is None else frame, **options)


def repaired():
    frame = table(r=8.0)
    row = frame.groupby("unit").cumcount()
    frame["value"] -= (row >= 5) * frame["value"].where(row == 5).groupby(frame["unit"]).transform("max")
    return frame.assign(repair=row == 5)


def dated():
    frame = table()
    return frame.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["time"] + 3, "D"))


def failing(threshold=5.0):
    seen, lives = simulated.lives(2, 25, threshold=threshold)
    return bd.Fleet.from_frame(seen).with_failures(bd.Lifetimes.from_frame(lives))


def late_start():
    frame = table()
    return fleet(frame[frame["time"] > 2].assign(time=lambda f: f["time"] + 4), initial_level=0.0)


def recovering():
    return fleet(table(noise=0.4))


def pair():
    return bd.BivariateGammaProcess(4, 5, 8, 5, 0.4).simulate_fleet(np.arange(8.0), 8, 1)


def log():
    process = bd.ExtendedGeometricProcess(0.93, "linear", stats.weibull_min(2, scale=10))
    frame = process.simulate_history(9, 6, 1).to_frame().drop(columns="gap")
    return bd.FailureHistory.from_frame(frame.assign(load=frame["unit"] % 2))


def plan(model, data, threshold=10, method="mle", **options):
    def run():
        fit = model.fit(data(), method, random_seed=1)
        return bd.plan_interventions(fit, threshold, **options)[TIMES].to_numpy()

    return run


def repairs(model, method="mle"):
    def run():
        found = bd.plan_repairs(model.fit(log(), method, random_seed=1), 10, 5, 1)
        return np.r_[found.table["failure_probability"], found.policies["cost_rate"]]

    return run


def asked(question, model=None, data=fleet):
    return lambda: question((model or bd.GammaModel()).fit(data(), "mle"))


def mirrored():
    return fleet(table(r=8.0).assign(value=lambda f: 50 - f["value"]))


CASES = {
    "linear": plan(bd.GammaModel(), fleet),
    "moments": plan(bd.GammaModel(), fleet, method="moments"),
    "power, unit effects": plan(bd.GammaModel("power", unit_effects=True), fleet),
    "exponential": plan(bd.GammaModel("exponential"), lambda: fleet(table(shape=lambda t: np.expm1(t / 3)))),
    "covariates": plan(bd.GammaModel(covariates=["log(load)"]), fleet, conditions={"load": 4}),
    "noise": plan(bd.GammaModel(noise=True), recovering),
    "noise, unit effects": plan(
        bd.GammaModel(noise=True, unit_effects=True), lambda: fleet(table(r=4, noise=0.2))
    ),
    "rounded": plan(bd.GammaModel(), lambda: fleet(table(grid=0.25))),
    "falling": plan(bd.GammaModel(unit_effects=True), mirrored, 40),
    "limits in a column": plan(bd.GammaModel(), lambda: fleet(threshold="limit"), None),
    "limits by unit": plan(bd.GammaModel(), fleet, {unit: 9 + unit for unit in range(8)}),
    "a stated random limit": plan(bd.GammaModel(), fleet, stats.gamma(50, scale=0.2)),
    "renewed": plan(bd.GammaModel("power"), lambda: fleet(repaired(), maintenance="repair", resets_age=True)),
    "repaired": plan(
        bd.GammaModel(unit_effects=True), lambda: fleet(repaired(), maintenance="repair", resets_age=False)
    ),
    "dated": plan(bd.GammaModel("power"), lambda: fleet(dated(), start_time="2024-01-01")),
    "unknown t0": plan(bd.GammaModel(t0="unknown", unit_effects=True), late_start),
    "known threshold": plan(bd.GammaModel(threshold=5.0), failing, None),
    "unknown threshold": plan(bd.GammaModel(), failing, None),
    "random threshold": plan(
        bd.GammaModel(threshold="random"), lambda: failing(np.linspace(3.5, 7, 25)), None
    ),
    "wiener": plan(bd.WienerModel(), recovering),
    "wiener, unit effects, last": plan(bd.WienerModel(unit_effects=True), fleet, passage="last"),
    "wiener, covariates": plan(bd.WienerModel(covariates=["load"]), mirrored, 40),
    "wiener, failures": plan(bd.WienerModel(), failing, None),
    "perturbed": plan(bd.PerturbedGammaModel(), lambda: fleet(table(noise=0.1))),
    "bivariate": plan(bd.BivariateGammaModel(), pair, (6, 11)),
    "bivariate, em": plan(bd.BivariateGammaModel(), pair, (6, 11), "em"),
    "geometric": repairs(bd.GeometricModel()),
    "geometric, covariates": repairs(bd.GeometricModel("gamma", "log", covariates=["load"])),
    "geometric, regression": repairs(bd.GeometricModel(), "regression"),
    "lifetime": asked(lambda fit: bd.lifetime(fit, 40).ppf([0.05, 0.5]), data=mirrored),
    "lifetime, wiener": asked(lambda fit: bd.lifetime(fit, 10).ppf([0.05, 0.5]), bd.WienerModel()),
    "failure counts": asked(lambda fit: bd.expected_failures(fit, 10, 8).to_numpy()),
    "cheapest policy": asked(lambda fit: bd.optimal_maintenance(fit, 10, **COSTS).policies["cost_rate"]),
    "choice": lambda: bd.choose_model(fleet()).table["bic"],
    "bayes, gamma": plan(bd.GammaModel(unit_effects=True), fleet, method="bayes"),
    "bayes, wiener": plan(bd.WienerModel(), recovering, method="bayes"),
}


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_plan_is_as_pinned(name, monkeypatch):
    # The diagnostics are slow, and only add a warning that is ignored here.
    monkeypatch.setattr("bayesdeg.planning.interventions.caution", lambda fit: "")
    monte_carlo = name.startswith("bayes")
    pinned = json.loads(PINS.read_text())[name]
    np.testing.assert_allclose(np.ravel(CASES[name]()), pinned, rtol=0.03 if monte_carlo else 1e-3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    pins = json.loads(PINS.read_text()) if PINS.exists() else {}
    for name in [name for name in CASES if name not in pins]:
        pins[name] = [float(f"{value:.7g}") for value in np.ravel(CASES[name]())]
    PINS.write_text(
        "{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in pins.items()) + "\n}\n"
    )
