"""Later readings beside those of a fit, clocks that restart, and repairs that nobody marked."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

quiet = pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning", "ignore::bayesdeg.MisfitWarning")
pytestmark = quiet
REPLACED = {"maintenance": "new", "resets_age": True}


def table(units=12, readings=10, seed=0):
    """Readings every 100 hours, which start at 0 and rise by about 1."""
    wear = np.random.default_rng(seed).gamma(8, 1 / 8, (units, readings)).cumsum(axis=1)
    unit, time = np.repeat(np.arange(units), readings), np.tile(100.0 * np.arange(readings), units)
    return pd.DataFrame({"unit": unit, "time": time, "value": (wear - wear[:, :1]).ravel()})


def two_lives():
    """Parts that are replaced after 600 hours. ``own`` is the part's clock, and ``time`` the machine's."""
    rows = table()
    second = rows["time"] >= 600
    start = rows["unit"].map(rows[rows["time"] == 600].set_index("unit")["value"])
    return rows.assign(
        value=rows["value"] - second * start,
        new=(rows["time"] == 600).astype(int),
        own=rows["time"] - 590 * second,
        date=pd.Timestamp("2024-01-01") + pd.to_timedelta(rows["time"] / 10, "D"),
    )


def fitted(rows, **options):
    return bd.GammaModel().fit(bd.Fleet.from_frame(rows, **options), "mle")


def joined(fit, rows):
    """The units to plan for, and the warnings. To join them again, as the commands do, changes nothing."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fleet = fit.units(rows)
        count, again = len(caught), fit.units(fleet)
    assert len(caught) == count
    for name in ("time", "age", "values", "maintained"):
        np.testing.assert_array_equal(getattr(again, name), getattr(fleet, name))
    return fleet, " ".join(str(warning.message) for warning in caught)


def next_readings(rows):
    last = rows.groupby("unit").tail(1)
    return last.assign(time=last["time"] + 100, value=last["value"] + 1).reset_index(drop=True)


@pytest.mark.parametrize(("factor", "note"), [(0.1, "1 large drop"), (10, "1 reading(s) are far out")])
def test_a_slip_in_a_new_row_is_seen_against_the_history(factor, note):
    fit, new = fitted(table()), next_readings(table())
    assert joined(fit, new)[1].count("the table:") == 1  # Only that the units carry on.
    new.loc[3, "value"] *= factor
    for rows in (new, new[3:4], bd.Fleet.from_frame(new), pd.concat([table(), new], ignore_index=True)):
        said = joined(fit, rows)[1]
        assert note in said and "unit 3, time 1000" in said and "unit of measure" not in said


@pytest.mark.parametrize("factor", [1 / 25.4, 25.4])
@pytest.mark.parametrize("maintenance", [None, "auto"])
@pytest.mark.parametrize("falling", [False, True])
def test_another_unit_of_measure_is_pointed_out(factor, maintenance, falling):
    old, new = table(), next_readings(table())
    if falling:
        old, new = (rows.assign(value=20 - rows["value"]) for rows in (old, new))
    fit = fitted(old, maintenance=maintenance)
    said = joined(fit, new.assign(value=new["value"] * factor))[1]
    assert "12 of 12 units jump" in said and "unit of measure" in said
    whole = pd.concat([old, new])
    assert f"are {factor:.3g} times those" in joined(fit, whole.assign(value=whole["value"] * factor))[1]


def test_late_rows_and_corrections_are_put_among_the_fitted_readings():
    rows = two_lives()
    late = (rows["unit"] == 1) & rows["time"].isin([200, 500])
    fit = fitted(rows[~late], **REPLACED, date="date")
    whole = bd.Fleet.from_frame(rows, **REPLACED).select([1])
    for given in (rows[late], rows[(rows["unit"] == 1) & (rows["time"] <= 500)]):
        fleet, said = joined(fit, given)
        assert "the later ones kept" in said
        for name in ("time", "age", "values", "maintained"):
            np.testing.assert_array_equal(getattr(fleet, name), getattr(whole, name))
    fleet, _ = joined(fit, rows[(rows["unit"] == 2) & (rows["time"] == 300)].assign(value=2.5))
    expected = rows[rows["unit"] == 2]
    np.testing.assert_array_equal(fleet.values, expected["value"].mask(expected["time"] == 300, 2.5))


def test_a_late_row_does_not_bring_a_unit_back_from_past_its_limit():
    late = pd.DataFrame({"unit": [1], "time": 250.0, "value": 2.5})
    assert bd.plan_interventions(fitted(table()), 6, fleet=late)["status"].tolist() == ["past_limit"]


def test_fitted_readings_that_a_table_leaves_out_are_counted():
    rows = table()
    fit = fitted(rows)
    assert joined(fit, rows)[1] == ""
    fleet, said = joined(fit, rows[rows["time"] <= 400])
    assert (fleet.time[fleet.last] == 400).all() and "without 60 later" in said
    fleet, said = joined(fit, pd.concat([rows.drop(9), next_readings(rows)]))
    assert fleet.time[8:10].tolist() == [800, 1000] and "without 1 later" in said
    assert "planned as new units" in joined(fitted(rows[rows["time"] > 100]), rows[1:2])[1]


def test_a_new_part_on_its_own_clock_is_refused_by_a_saved_fit():
    rows = two_lives()
    old, new = rows[rows["time"] < 600], rows[rows["time"] >= 600].assign(time=rows["own"])
    for part in (new, new[:1]):
        with pytest.raises(
            bd.DataError, match="unit 0, time 10: this maintenance is timed before.*own label"
        ):
            fitted(old, **REPLACED).units(part)
        with pytest.raises(bd.DataError, match="usage of unit 0 goes back.*in the fit.*own label"):
            fitted(old, maintenance="auto", date="date").units(part)
    fleet, _ = joined(fitted(old, **REPLACED), new.assign(unit=new["unit"] + 100))
    assert fleet.age[fleet.last].tolist() == [300] * 12


def test_a_clock_that_restarts_is_not_sorted_into_one_series():
    rows = two_lives()
    same_times = rows.assign(own=rows["time"] % 600)
    for given in (rows, rows[::-1], rows.sort_values("date"), same_times, rows[rows["time"] <= 600]):
        with pytest.raises(bd.DataError, match="time goes back at maintenance.*own label"):
            bd.Fleet.from_frame(given, time="own", **REPLACED)
    by_clock = rows.sort_values("own")
    with pytest.raises(bd.DataError, match="usage of unit 0 goes back.*own label"):
        bd.Fleet.from_frame(by_clock, time="own", date="date", **REPLACED)
    with pytest.warns(bd.DataWarning, match="undo almost no wear.*own label"):
        bd.Fleet.from_frame(by_clock, time="own", **REPLACED)
    with pytest.warns(bd.DataWarning, match="go back to the start.*own label"):
        bd.Fleet.from_frame(rows, time="own", maintenance="auto")


def test_rows_of_a_clock_that_runs_on_may_come_in_any_order():
    rows = two_lives()
    expected = bd.Fleet.from_frame(rows, **REPLACED)
    shuffled = [rows.sample(frac=1, random_state=seed) for seed in range(10)]
    for given in (rows[::-1], rows.sort_values("new", kind="stable"), *shuffled):
        fleet = bd.Fleet.from_frame(given, date="date", **REPLACED)
        assert fleet.notes == () and (fleet.age == expected.age).all()


def sawtooth(top, rise, least_repair, noise):
    rng, rows = np.random.default_rng(3), []
    for unit in range(20):
        level, repaired = rng.uniform(0, 3), False
        for time in range(20):
            rows.append((unit, time, level + noise * rng.normal(), repaired))
            repaired = level > top
            level += -rng.uniform(least_repair, top) if repaired else rng.gamma(4 * rise, 0.25)
    return pd.DataFrame(rows, columns=["unit", "time", "value", "repaired"])


@pytest.mark.parametrize(("settings", "share"), [((5.5, 2.5, 4, 0), 1.0), ((9, 1, 2, 0.6), 0.8)])
def test_frequent_repairs_do_not_hide_each_other(settings, share):
    rows = sawtooth(*settings)
    fleet, repaired = bd.Fleet.from_frame(rows, maintenance="auto"), rows["repaired"].to_numpy()
    assert not fleet.maintained[~repaired].any() and fleet.maintained[repaired].mean() >= share
    assert share == 1 or "smaller drop(s) are taken as scatter" in fleet.notes[0]


@pytest.mark.parametrize("noise", [0.3, 1, 3])
def test_noise_is_not_taken_for_repairs(noise):
    for seed in range(10):
        rows = table(20, 20, seed)
        rows["value"] += np.random.default_rng(seed).normal(0, noise, len(rows))
        assert not bd.Fleet.from_frame(rows, maintenance="auto").maintained.any()


def test_a_failure_before_a_replacement_is_kept_by_giving_the_new_part_a_label():
    rows = two_lives()
    lives = bd.Lifetimes.from_frame(pd.DataFrame({"unit": ["0"], "time": 560.0}))
    with pytest.raises(bd.DataError, match="failed at 560 and was then maintained.*new label, such as 0-2"):
        bd.Fleet.from_frame(rows, **REPLACED).with_failures(lives)
    rows["unit"] = rows["unit"].astype(str).mask((rows["unit"] == 0) & (rows["time"] >= 600), "0-2")
    fleet = bd.Fleet.from_frame(rows, **REPLACED).with_failures(lives)
    assert fleet.failures[0].tolist() == [560, 560] and len(fleet.time) == len(rows)
    assert fleet.units[1] == "0-2" and fleet.age[fleet.last[1]] == 300


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%m/%d/%y %H:%M"])
@pytest.mark.parametrize("role", ["time", "date"])
def test_dates_held_as_text_are_refused_at_once(role, form):
    rows = two_lives()
    with pytest.raises(bd.DataError, match=r"row 0, column 'date'.*pd\.to_datetime"):
        bd.Fleet.from_frame(rows.assign(date=rows["date"].dt.strftime(form)), **{role: "date"})


def test_a_covariate_that_later_data_lack_is_asked_for():
    rows = table()
    fleet = bd.Fleet.from_frame(rows.assign(load=rows["unit"] % 3))
    fit = bd.GammaModel(covariates=["load"]).fit(fleet, "mle")
    with pytest.raises(bd.DataError, match="no column 'load', which the fit uses as a covariate. Add it"):
        bd.plan_interventions(fit, 20, fleet=next_readings(rows))


def test_a_scale_is_estimated_from_readings_that_start_at_zero():
    rows, model = table(40), bd.GammaModel(scale="estimate")
    fit = model.fit(bd.Fleet.from_frame(rows.assign(value=rows["value"] ** 2)), "mle")
    assert fit.data.power == pytest.approx(0.5, abs=0.05)
    with pytest.raises(bd.DataError, match=r"row 0.*is -1\.0, and a scale can be estimated only"):
        model.fit(bd.Fleet.from_frame(rows.assign(value=rows["value"] - 1)), "mle")
