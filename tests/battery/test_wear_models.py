"""What every registered model of wear must do. BATTERY=10 runs ten times as many scenarios."""

import inspect
import os
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.inference.registry import MODELS, model_class
from bayesdeg.inference.wear import WearModel
from tests.battery import scenarios

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning", "ignore::bayesdeg.MisfitWarning")

KINDS = [kind for kind in MODELS if issubclass(model_class(kind), WearModel)]
COUNTS = {"gamma": 12, "wiener": 5}
CASES = [
    (kind, seed) for kind in KINDS for seed in range(COUNTS.get(kind, 2) * int(os.environ.get("BATTERY", 1)))
]
every_case = pytest.mark.parametrize(("kind", "seed"), CASES)


@pytest.fixture(autouse=True)
def quick_plans(monkeypatch):
    """Plans must agree however many paths they rest on, and whatever the diagnostics say."""
    monkeypatch.setattr("bayesdeg.families.adaptive.process._EFFORT", ((np.inf, 256, 1024),))
    monkeypatch.setattr("bayesdeg.planning.interventions.caution", lambda fit: "")


@cache
def fitted(kind, seed):
    scenario = scenarios.draw(kind, seed)
    fit = scenario.fit()
    return scenario, fit, scenario.plan(fit)


def assert_same(found, expected, rtol=1e-6):
    assert np.isfinite(expected["due"]).all() and (expected["time_to_intervention"] > 0).any()
    pd.testing.assert_frame_equal(found, expected, rtol=rtol, atol=2e-5)


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_has_the_same_verbs_and_is_made_again_from_its_settings(kind):
    made = model_class(kind)
    for verb in ("build", "describe", "fit", "priors_for", "simulate"):
        own, usual = (inspect.signature(getattr(model, verb)).parameters for model in (made, bd.GammaModel))
        assert own == usual
    assert made.kind == kind and "priors" in inspect.signature(made).parameters
    assert made(**made().settings()).settings() == made().settings()


@every_case
def test_saved_and_loaded(kind, seed, tmp_path):
    scenario, fit, plan = fitted(kind, seed)
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.data.schema == fit.data.schema
    assert loaded.diagnose().verdict == fit.diagnose().verdict
    assert_same(scenario.plan(loaded), plan)
    scenario.written(scenario.readings).to_csv(tmp_path / "again.csv", index=False)
    assert_same(scenario.plan(loaded, tmp_path / "again.csv"), plan)


@every_case
def test_given_its_own_data_again_whole_or_in_part(kind, seed):
    scenario, fit, plan = fitted(kind, seed)
    rows, rng = scenario.readings, np.random.default_rng(seed)
    left = rows.groupby("asset").cumcount(ascending=False)
    assert_same(scenario.plan(fit, fit.data), plan)
    for part in (rows, rows[left == 0], rows[left <= rng.integers(6, size=11)[rows["asset"]]]):
        table = scenario.written(part).sample(frac=1, random_state=seed)
        bare = table.drop(columns=["installed", "limit", "work"])
        for given in (
            table,
            bare,
            *(bd.Fleet.from_frame(t, "asset", "when", scenario.values) for t in (table, bare)),
        ):
            assert_same(scenario.plan(fit, given), plan)


@every_case
def test_fitted_to_old_readings_and_given_the_new_ones(kind, seed):
    scenario = scenarios.draw(kind, seed)
    rows = scenario.readings
    new = (rows.groupby("asset").cumcount() >= 5) | (rows["asset"] == 10)
    fit = scenario.fit(rows[~new], failures=False)
    whole = bd.Fleet.from_frame(scenario.written(rows), **scenario.options)
    expected = scenario.plan(fit.process, whole).loc[rows["asset"][new].unique()]
    for part in (rows[new], rows[rows["asset"].isin(expected.index)]):
        assert_same(scenario.plan(fit, scenario.written(part)), expected)


@every_case
@pytest.mark.parametrize("change", ["rows", "labels", "mirror", "units", "dates"])
def test_the_way_that_data_are_written_changes_no_plan(kind, seed, change):
    scenario, _, plan = fitted(kind, seed)
    changes = {
        "rows": {"readings": scenario.readings.sample(frac=1, random_state=seed)},
        "labels": {"label": (float, str)[seed % 2]},
        "mirror": {"falling": not scenario.falling},
        "units": {"time_unit": 24.0, "wear_unit": 0.001},
        "dates": {"dated": not scenario.dated},
    }
    other = scenario.changed(**changes[change])
    assert_same(other.plan(other.fit()), plan, rtol=2e-3)


@every_case
def test_a_model_fits_at_least_as_well_as_one_that_it_nests(kind, seed):
    scenario, fit, _ = fitted(kind, seed)
    plain = {"shape": "linear", "unit_effects": False, "covariates": None}
    nested = [{"settings": scenario.settings | {name: plain[name]}} for name in scenario.settings]
    for changes in nested + ([{"kind": "wiener"}] if kind == "perturbed" else []):
        assert fit.log_likelihood > scenario.changed(**changes).fit().log_likelihood - 0.01


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scale", "falling"), [("log", False), (-0.5, False), (2.0, True)])
def test_a_scale_is_the_same_as_transforming_by_hand_but_for_its_jacobian(kind, scale, falling, tmp_path):
    scenario = scenarios.draw(kind, 1).changed(
        falling=falling, limit_column=False, failures=None, initial_level=False
    )
    table, names, power = scenario.written(scenario.readings), scenario.values, 0 if scale == "log" else scale

    def transform(x):
        return np.log(x) if power == 0 else (x**power - 1) / power

    method, made = "em" if kind == "bivariate" else "mle", model_class(kind)
    fleet = bd.Fleet.from_frame(table, **scenario.options)
    made(**scenario.settings, scale=scale).fit(fleet, method).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    by_hand = bd.Fleet.from_frame(table.assign(**transform(table[names])), **scenario.options)
    other = made(**scenario.settings).fit(by_hand, method)
    found, expected = (
        bd.plan_interventions(fit, scenario.threshold),
        bd.plan_interventions(other, transform(scenario.threshold)),
    )
    np.testing.assert_allclose(found["time_to_intervention"], expected["time_to_intervention"], rtol=2e-3)
    np.testing.assert_allclose(transform(found["level"]), expected["level"], rtol=1e-3)
    ends = fleet.values[fleet.steps.reading]
    assert fit.log_likelihood == pytest.approx(
        other.log_likelihood + (power - 1) * np.log(ends).sum(), abs=0.02
    )
    again = bd.plan_interventions(fit, scenario.threshold, fleet=table)
    np.testing.assert_allclose(again["time_to_intervention"], found["time_to_intervention"], rtol=1e-6)
