from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.auto import readings
from bayesdeg.auto.hints import unused_columns
from bayesdeg.data.covariates import Covariates
from bayesdeg.inference import importance
from bayesdeg.planning.backtesting import plan_outcomes
from bayesdeg.report.decision import fast_units
from tests import plants, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning")
FILES = Path(__file__).parents[1] / "cases" / "files"
PROCESS = bd.GammaProcess(bd.LinearShape(4.0), 4.0)


def times(fit, *arguments, **options):
    return bd.plan_interventions(fit, *arguments, **options)["time_to_intervention"]


def reference(fleet, **settings):
    return bd.AutoModel(**settings).fit(fleet, "mle")


@pytest.fixture(scope="module")
def fit():
    """Simulated gamma wear that has been followed well past a limit of 6."""
    return bd.auto_fit(PROCESS.simulate_fleet(np.arange(13.0), 16, 3), 6.0, random_seed=1)


def test_the_true_model_leads_and_the_plan_is_near_its_own(fit):
    new = PROCESS.simulate_fleet(np.arange(3.0), 40, 4).to_frame().assign(unit=lambda t: t["unit"] + 100)
    assert fit.lead.model.kind in ("gamma", "inverse-gaussian") and fit.diagnose().ok
    assert fit.choice.table["weight_percent"].sum() == pytest.approx(100)
    assert (times(fit, fleet=new) / times(PROCESS, 6.0, fleet=new)).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("limit", "weight"), [(9.0, 0.85), (30.0, 0.5)])
def test_the_risk_is_the_weighted_mean_of_the_members(fit, limit, weight):
    new = pd.DataFrame({"unit": "new", "time": [0.0, 1.0], "value": [0.0, 1.1]})
    due = float(bd.plan_interventions(fit, limit, 0.3, fleet=new, interval=0.6)["rul_lower"].iloc[0])
    adaptive, other = (bd.failure_probability(m, limit, due, fleet=new).iloc[0] for m in fit.members)
    assert weight * other + (1 - weight) * adaptive == pytest.approx(0.2, abs=2e-3)
    assert bd.failure_probability(fit, limit, due, fleet=new).iloc[0] == pytest.approx(0.2, abs=3e-3)
    life = bd.lifetime(fit, limit)
    parts = [bd.lifetime(m, limit).cdf(life.ppf(0.1)) for m in fit.members]
    assert np.dot([1 - weight, weight], parts) == pytest.approx(0.1)


def test_saved_it_plans_the_same_and_keeps_its_limit_and_weights(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.plan_schedule(loaded, 14.0), bd.plan_schedule(fit, 14.0))
    assert (
        repr(loaded) == repr(fit)
        and loaded.track_record() == fit.track_record()
        and fit.track_record().crossed == 16
    )
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())


def test_later_readings_that_a_member_rules_out_still_get_a_plan(fit):
    rising = pd.DataFrame({"unit": "a", "time": [0.0, 1, 2], "value": [0.0, 1.1, 2.0]})
    both = pd.concat([rising, rising.assign(unit="b", value=[0.0, 2.1, 2.0])])
    found = times(fit, 30.0, fleet=both)
    assert found["a"] == pytest.approx(times(fit, 30.0, fleet=rising)["a"], rel=1e-6)
    assert found["b"] == pytest.approx(times(fit.members[0], 30.0, fleet=both)["b"], rel=1e-5)


def test_plans_beyond_the_data_are_marked(fit):
    new = pd.DataFrame({"unit": ["young", "old"], "time": [1.0, 11.0], "value": [1.0, 1.0]})
    assert list(bd.plan_schedule(fit, fleet=new)["beyond_data"][["young", "old"]]) == ["", "age"]
    assert set(bd.plan_schedule(fit, 50.0, fleet=new)["beyond_data"]) == {"level and age"}


@pytest.mark.parametrize(("factor", "usual", "fast"), [(6, 0, 1), (10, 0, 8), (30, 0, 2), (4, 3, 4)])
def test_a_unit_that_wears_far_faster_than_its_fleet_is_called_in_and_marked(fit, factor, usual, fast):
    rng, gaps = np.random.default_rng(factor), np.r_[np.ones(usual), np.full(fast, 6 / factor / fast)]
    shapes = 4 * gaps * np.r_[np.ones(usual), np.full(fast, factor)]
    wear = np.c_[np.zeros(20), rng.gamma(shapes, 1 / 4, (20, len(gaps))).cumsum(axis=1)]
    new = pd.DataFrame(wear, np.arange(100, 120), np.r_[0, gaps.cumsum()]).rename_axis("unit")
    plan = bd.plan_schedule(fit, 15.0, fleet=new.reset_index().melt("unit", var_name="time"))
    risks = stats.gamma.sf(15 - plan["level"], 4 * factor * plan["time_to_intervention"], scale=1 / 4)
    assert risks.mean() < 0.1 and plan["beyond_data"].str.contains("rate").mean() >= 0.7
    assert (plan["rul_median"] * factor / (15 - plan["level"])).median() == pytest.approx(1, abs=0.25)
    assert "of 20 units (10" in fast_units(plan)[0]


def test_units_like_their_fleet_are_not_marked_for_their_rate(fit):
    new = PROCESS.simulate_fleet(np.arange(6.0), 200, 5).to_frame().assign(unit=lambda t: t["unit"] + 100)
    assert fast_units(bd.plan_schedule(fit, 15.0, fleet=new)) == []


def test_costs_are_worked_out_under_a_gamma_process(fit):
    costs = {"inspection_cost": 0.2, "preventive_cost": 10, "failure_cost": 80}
    assert bd.optimal_maintenance(fit, **costs).cost_rate == pytest.approx(
        bd.optimal_maintenance(PROCESS, 6.0, **costs).cost_rate, rel=0.1
    )


def test_a_late_record_tightens_plans_and_assets_but_not_the_forecast():
    # Three simulated units fail, by the log, far sooner than their readings suggest.
    table = PROCESS.simulate_fleet(np.arange(6.0), 20, 5).to_frame().assign(site="all")
    left = (12 - table.groupby("unit")["value"].last()) * np.where(np.arange(20) < 3, 0.2, 1.0)
    ends = pd.DataFrame({"unit": left.index, "time": 5 + left.to_numpy(), "event": 1})[:14]
    fit = bd.auto_fit(bd.Fleet.from_frame(table), 12.0, failures=bd.Lifetimes.from_frame(ends), random_seed=1)
    with pytest.warns(bd.BayesdegWarning) if not fit.diagnose().ok else np.errstate():
        plan, record = bd.plan_interventions(fit), fit.track_record()
        assets = bd.plan_assets(fit, asset="site", fleet=table[table["unit"] == 20])
    working = plan[plan["status"] == "ok"]
    assert (
        len(working) == 6 and record.applied and record.late > 0.05 and "tightened, by about" in str(record)
    )
    assert (working["time_to_intervention"] < working["rul_lower"]).all()
    assert assets["due"].iloc[0] == pytest.approx(plan["due"][20], rel=0.01)


def test_a_member_that_does_not_converge_is_left_out_with_a_note(monkeypatch):
    monkeypatch.setitem(importance._EFFORT, "cheap", (60, 400))
    fit = bd.auto_fit(simulated.fleet(1), 9.0, random_seed=1)
    assert [member.model.kind for member in fit.members] == ["adaptive"] and fit.diagnose().converged
    assert "the adaptive model stands alone" in " ".join(fit.notes)


def test_typing_slips_hardly_move_the_plan():
    clean, slipped = (reference(bd.read_fleet(FILES / name)) for name in ("pumps.csv", "typing_slips.csv"))
    assert "2 reading(s) far out of line" in slipped.notes[0]
    np.testing.assert_allclose(times(slipped, 10), times(clean, 10), rtol=0.1)


def test_a_slip_in_a_last_reading_calls_its_unit_in_and_spares_the_others():
    table = pd.read_csv(FILES / "pumps.csv")
    clean, table.iloc[-1, 2] = reference(bd.Fleet.from_frame(table, *table.columns[:3])), 45.0
    slipped = reference(bd.Fleet.from_frame(table, *table.columns[:3]))
    assert times(slipped, 10).iloc[-1] == 0 and not slipped.track_record(10).crossed
    np.testing.assert_allclose(times(slipped, 10)[:-1], times(clean, 10)[:-1], rtol=0.1)


@pytest.mark.parametrize("kept", [2, 99])
def test_a_slip_away_from_the_limit_in_a_last_reading_does_not_put_its_unit_off(kept):
    table = pd.read_csv(FILES / "pumps.csv")
    own = table.index[table.iloc[:, 0] == table.iloc[-1, 0]]
    table = table.drop(own[kept:])
    fit = reference(bd.Fleet.from_frame(table[:-1], *table.columns[:3]))
    table.iloc[-1, 2] = -99.9
    clean, slipped = bd.plan_schedule(fit, 14), bd.plan_schedule(fit, 14, fleet=table)
    assert slipped["last_seen"].iloc[-1] > clean["last_seen"].iloc[-1]
    for column in ("level", "due", "rate"):
        np.testing.assert_allclose(slipped[column], clean[column], rtol=1e-3)
    assert fast_units(slipped) == []


def test_units_that_never_wear_fall_due_far_later_and_the_others_keep_their_risk():
    frame, truth = plants.pumps(0, 60, idle=0.1)
    waits, idle = times(reference(bd.Fleet.from_frame(frame, *frame.columns[:3])), 10), truth["a"] == 0
    assert waits[truth.index[idle]].min() > 5 * waits[truth.index[~idle]].max()
    assert plants.real_risk(truth[~idle], waits[truth.index[~idle]]).mean() < 0.07


def test_units_that_have_yet_to_start_are_not_taken_as_idle():
    start, time = np.repeat(np.arange(20.0), 10), np.tile(np.arange(10.0), 20)
    table = pd.DataFrame({"unit": start, "time": time, "value": np.maximum(time - start, 0) ** 1.2})
    assert readings.idle_time(bd.Fleet.from_frame(table)) is None


def test_long_noisy_series_are_thinned_and_planned_for():
    fleet = bd.GammaProcess(bd.LinearShape(0.05), 40.0).simulate_fleet(np.arange(4000.0), 4, 1)
    noisy = fleet.with_wear(fleet.wear + np.random.default_rng(1).normal(0, 0.2, len(fleet.wear)))
    fit = bd.auto_fit(noisy, random_seed=1)
    assert len(fit.members[0].data.time) < 500 and "thinned" in fit.notes[0]
    risks = stats.gamma.sf(7 - fleet.wear[fleet.last], 0.05 * times(fit, 7), scale=1 / 40)
    assert risks.mean() < 0.07 and times(fit, 7).min() > 300


def test_a_sample_of_a_large_fleet_keeps_a_rare_category():
    table = PROCESS.simulate_fleet(np.arange(5.0), 3000, 1).to_frame()
    fleet = bd.Fleet.from_frame(table.assign(make=np.where(table["unit"] < 4, "a rare one", "usual")))
    sample = readings.representative(fleet, 500, Covariates(["make"]).fitted_to(fleet))
    assert {1, 2, 3} <= set(sample.units) and len(sample.time) < 550
    assert sample.steps.wear.mean() == pytest.approx(fleet.steps.wear.mean(), rel=0.02)


def test_an_unused_column_that_explains_the_rates_is_pointed_out():
    table, rng = PROCESS.simulate_fleet(np.arange(8.0), 24, 1).to_frame(), np.random.default_rng(0)
    heat, crew = 40 + 20 * (table["unit"] % 3), rng.choice(list("abc"), 25)[table["unit"]]
    innocent = table.assign(crew=crew, echo=table["value"] * 2, size=rng.random(25)[table["unit"]])
    assert unused_columns(bd.Fleet.from_frame(innocent), Covariates()) == []
    hot = bd.Fleet.from_frame(innocent.assign(temperature=heat, value=table["value"] * heat / 40))
    assert '--covariate "arrhenius(temperature)"' in unused_columns(hot, Covariates())[0]


def test_three_indicators_each_get_a_fit_and_their_risks_combine(tmp_path):
    a, b, c = (PROCESS.simulate_fleet(np.arange(8.0), 10, seed).to_frame() for seed in range(3))
    table = a.assign(wall=30 - b["value"], play=np.exp(c["value"] / 5))
    table.loc[table.index[-1], "wall"] = np.nan
    fleet = bd.Fleet.from_frame(table, value=["value", "wall", "play"])
    reference(fleet, scale=(1, 1, "log")).save(tmp_path / "fit.nc")
    fit, limits = bd.load(tmp_path / "fit.nc"), (14.0, 19.0, np.exp(14 / 5))
    plan = bd.plan_interventions(fit, limits)
    assert {"wall", "play"} <= set(plan["driver"]) and "independent" in repr(fit)
    # The last unit's wall went unread for one time unit, in which it wore too.
    rates = bd.plan_schedule(fit, (99.0, 19.0, 1e9))
    waited = rates["rul_median"] + (rates.index == 10)
    np.testing.assert_allclose(
        (rates["rate"] * waited).dropna(), (rates["level"] - 19)[rates["status"] == "ok"]
    )
    assert set(rates["rule_indicator"][:-1]) == {"wall"}
    for unit in (1, 10):
        alone = [
            bd.failure_probability(
                reference(bd.Fleet.from_frame(table.dropna(subset=name), value=name), scale=scale),
                limit,
                until=plan["due"][unit],
            )[unit]
            for name, limit, scale in zip(fleet.indicators, limits, (1, 1, "log"), strict=True)
        ]
        assert 1 - np.prod(1 - np.array(alone)) == pytest.approx(0.05, abs=1e-3)


def test_two_indicators_that_the_bivariate_process_fits_get_it():
    fit = reference(bd.load_dataset("track_fleet"))
    assert [member.model.kind for member in fit.members] == ["bivariate"]


def test_failure_times_without_a_limit_go_to_the_papers_models():
    seen, ends = simulated.lives(1, 30)
    fit = reference(bd.Fleet.from_frame(seen).with_failures(bd.Lifetimes.from_frame(ends)))
    assert fit.parameters["threshold"] == pytest.approx(5, abs=0.2)
    assert (bd.plan_interventions(fit)["status"] == "failed").sum() == ends["event"].sum()


def test_the_stress_relaxation_from_four_readings_a_unit(public_data):
    fleet = bd.read_fleet(public_data("stress_relaxation.csv"))
    fourth = np.arange(len(fleet.time)) - fleet.first[fleet.unit] < 4
    fit = bd.auto_fit(fleet.select(fourth), 18.0, random_seed=1)
    outcome = plan_outcomes(fit, fleet, 18.0, 0.05).dropna()["outcome"]
    assert len(outcome) == 10 and outcome.str.startswith("too late").sum() <= 2
