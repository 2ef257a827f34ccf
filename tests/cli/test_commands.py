import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from tests import simulated

QUICK = "--method mle --shape linear --no-unit-effects"


def plan_in(folder="out"):
    return pd.read_csv(f"{folder}/plan.csv", index_col="unit").sort_index()


def test_help_and_an_mle_fit_start_without_pymc(run):
    program = (
        "import sys; from bayesdeg.cli.app import app\n"
        "app(['--help'], standalone_mode=False); assert 'numpy' not in sys.modules\n"
        "app(['fit', 'wear.csv', '--method', 'mle', '--save', 'f.nc'], standalone_mode=False)\n"
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "backtest" in done.stdout and "log_likelihood" in done.stdout


def test_fit_prints_json_alone_on_standard_output(run):
    result = run("fit wear.csv --shape power --method mle --json")
    expected = bd.GammaModel("power").fit(bd.read_fleet("wear.csv"), "mle")
    found = json.loads(result.out)
    assert {name: row["estimate"] for name, row in found["parameters"].items()} == expected.parameters
    assert not found["diagnostics"]["ok"] and "failed its diagnostics" in result.err
    assert "10 units, 110 readings" in result.err


def test_plan_chooses_fits_and_writes_and_a_saved_fit_plans_again(run):
    result = run("plan wear.csv --threshold 9 --out out --horizon 10")
    assert result.status == 0
    assert "Adaptive model" in result.out and "weight_percent" in result.out and "no record" in result.out
    assert "more failures within 10" in result.out
    expected = bd.plan_interventions(bd.load("out/fit.nc"), 9)
    np.testing.assert_allclose(plan_in()["due"], expected["due"], rtol=1e-8)
    page = Path("out/report.html").read_text()
    headings = [
        "Which units, by when",
        "Paths and forecasts",
        "Choice of model",
        "Diagnostics</h2>",
    ]
    assert sorted(headings, key=page.index) == headings
    assert "http" not in page.replace("http-equiv", "").partition("<img")[0]

    Path("new.csv").write_text("unit,time,value\nnew,3,2.5\n")
    costs = "--inspection-cost 0.2 --preventive-cost 10 --failure-cost 80 --downtime-cost 20"
    result = run(f"plan out/fit.nc --data new.csv --threshold 9 --risk 0.1 --out later {costs}")
    assert list(plan_in("later").index) == ["new"]
    assert "The cheapest policy is to inspect every" in result.out
    assert "the MLE&#39;s choice" in Path("later/report.html").read_text()


def test_the_demo_shows_hits_and_misses(run):
    result = run("demo --out out")
    assert result.status == 0
    assert "Warning" not in result.err
    assert (plan_in()["last_seen"] == 0.08).all()
    outcomes = pd.read_csv("out/outcomes.csv")
    assert len(outcomes) == 21 and outcomes["past_limit_at"].count() == 12
    crossed = outcomes.dropna()
    left, allowed = crossed["crossed_about"] - 0.08, crossed["due"] - 0.08
    late, used = (allowed > left).sum(), np.minimum(allowed, left).sum() / left.sum()
    assert late <= 2 and used >= 0.75
    lines = [" ".join(line.split()) for line in result.out.splitlines()]
    assert f"Default {late} of 12 {used:.0%}" in lines and "One model, by BIC 9 of 12 100%" in lines


def test_failures_from_a_file(run):
    seen, ends = simulated.lives(1, 30)
    seen.to_csv("seen.csv", index=False), ends.to_csv("ends.csv", index=False)
    assert run(f"plan seen.csv --failures ends.csv --out out {QUICK}").status == 0
    assert (plan_in()["status"] == "failed").sum() == ends["event"].sum()
    assert bd.load("out/fit.nc").parameters["threshold"] == pytest.approx(5, abs=0.2)
    alone = json.loads(run("fit ends.csv --threshold 5 --method mle --json").out)
    assert alone["parameters"]["a"]["lower"] < 2 < alone["parameters"]["a"]["upper"]
    assert run(f"plan ends.csv --threshold 5 --out alone {QUICK}").status == 0


def test_a_spreadsheet_with_dates_conditions_and_unusual_names(run):
    frame = simulated.readings(2, 6)
    names = ["007", "=SUM(A1)", "<script>alert(1)</script>", r"$\oops$", "_low", "泵"]
    table = pd.DataFrame(
        {
            "Asset": np.take(names, frame["unit"]),
            "Date": pd.Timestamp("2024-01-01") + pd.to_timedelta(30 * frame["time"], unit="D"),
            "Thickness": 20 - frame["value"] * (1 + frame["unit"] % 2),
            "Load": frame["unit"] % 2,
            "Limit": 5,
        }
    )
    table.to_csv("belts.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    result = run(
        f"plan belts.csv --value thickness --threshold limit --covariate load --at load=1 --out out {QUICK}"
    )
    assert result.status == 0, result.err
    plan, page = plan_in(), Path("out/report.html").read_text(encoding="utf-8")
    assert set(plan.index) == {"'=SUM(A1)", *names} - {"=SUM(A1)"}
    assert (pd.to_datetime(plan["due"], format="ISO8601") >= pd.Timestamp("2024-10-27")).all()
    assert "<script>" not in page and "&lt;script&gt;alert" in page
    assert "real risk is higher than stated" in page


def test_steps_against_the_trend_get_a_model_that_allows_them(run):
    simulated.readings(3, 8, 10, noise=0.5).drop(columns="true").to_csv("noisy.csv", index=False)
    result = run(f"plan noisy.csv --threshold 12 --out out {QUICK}")
    assert "increments go against the trend" in result.out
    assert bd.load("out/fit.nc").model.noise
    refused = run("fit noisy.csv")
    assert refused.status == 2 and "--noise" in refused.err


def test_backtest(run):
    result = run("backtest wear.csv --threshold 4 --cut 5 --shape linear --unit-effects --out out")
    assert "coverage" in result.out and "Posterior plan:" in result.out
    assert list(pd.read_csv("out/scores.csv")["readings"]) == [50, 50]
    assert "What really happened" in Path("out/backtest.html").read_text()


def test_backtest_by_default_with_units_held_out(run):
    result = run("backtest wear.csv --threshold 4 --folds 2 --out out")
    assert "Adaptive model" in result.out
    assert {"late", "life_used", "alpha_lambda", "prognostic_horizon"} <= set(pd.read_csv("out/scores.csv"))
    assert "Give one" in run("backtest wear.csv --folds 2 --rolling 2").err


def test_progress_reaches_a_pipe_as_plain_lines(run, monkeypatch):
    monkeypatch.setattr("bayesdeg.inference.progress._PAUSE", 0.0)
    result = run(f"plan wear.csv --threshold 9 {QUICK}")
    assert "\nPlanning: 10 of 10\n" in result.err and "\x1b" not in result.err


def test_the_default_plan_needs_no_pymc_and_ends_quietly_on_ctrl_c(run):
    program = (
        "import os, signal, sys, bayesdeg.families.adaptive.hamiltonian as h; from bayesdeg.cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.\n"
        "chain = h._run_chain\n"
        "h._run_chain = lambda *a: (os.kill(os.getpid(), signal.SIGINT), chain(*a))[1]\n"
        "sys.argv[1:] = 'plan wear.csv --threshold 9'.split()\n"
        "try: main()\n"
        "finally: print(sorted({'pymc', 'pytensor', 'scipy.stats'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (130, "[]") and "Traceback" not in done.stderr


def test_the_command_plans_in_a_process_of_its_own(run):
    """Only there does it choose which optional libraries xarray sees."""
    Path("assets.csv").touch()
    words = "plan wear.csv --threshold 9 --model gamma --out ."
    done = subprocess.run(
        [sys.executable, "-m", "bayesdeg.cli", *words.split()], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert len(pd.read_csv("plan.csv")) == 10 and "assets.csv is from an earlier run" in done.stderr


def test_groups(run):
    frame = simulated.readings(4, 12).drop(columns="true")
    frame.loc[5, "time"] = 4
    frame.assign(line=frame["unit"] % 3).to_csv("lines.csv", index=False)
    result = run(f"plan lines.csv --by line --threshold 9 --out out {QUICK}")
    assert result.status == 1 and "two readings at the same time" in result.err
    assert set(plan_in()["line"]) == {1, 2}
    assert "real risk is higher than stated" in result.out
    assert "Group 0 has no plan" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        ("unit,time\n1,0\n", "plan bad.csv --value depth --threshold 9", "no column 'depth'"),
        ("unit,time,value\n1,0,0\n1,1,worn\n1,2,2\n1,3,3\n", "plan bad.csv --threshold 9", "row 3"),
        ("unit,time,value\n1,0,0\n1,1,1\n1,1,2\n", "plan bad.csv --threshold 9", "rows 3 and 4"),
        ("unit,time,value\n1,0,0\n1,1,1.3\n", "plan bad.csv --threshold 9", "too few readings"),
        ("", "plan wear.csv --threshold 9 --risk 5", "--risk must lie strictly between 0 and 1"),
        ("", "plan wear.csv", "--threshold"),
        ("", "plan wear.csv --threshold nan", "finite"),
        ("", "plan wear.csv --threshold 9,8", "2 threshold(s)"),
        ("", "plan wear.csv --threshold 9 --model weibull", "no model 'weibull'"),
        ("", "plan wear.csv --threshold 9 --failure-cost 3", "--inspection-cost and --preventive-cost"),
        ("", "plan wear.csv --threshold 9 --at load", "column=value"),
        ("", "plan wear.csv --threshold 9 --at load=2", "no covariate 'load'"),
        ("", "plan wear.csv --threshold 9 --repair-cost 2", "cannot be used with readings"),
        ("", "plan missing.csv --threshold 9", "missing.csv"),
        ("\x89HDF", "plan bad.nc --threshold 9", "not a whole bayesdeg fit"),
        ("", "fit wear.csv --save wear.csv", "would replace the data"),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(run, content, line, message):
    Path("bad.nc" if ".nc" in line else "bad.csv").write_text(content)
    Path("bayesdeg-plan").mkdir()
    Path("bayesdeg-plan/plan.csv").write_text("earlier")
    result = run(line)
    assert result.status == 2
    assert result.err.count("Error: ") == 1 and message in result.err.partition("Error: ")[2]
    assert [file.read_text() for file in Path("bayesdeg-plan").iterdir()] == ["earlier"]


def test_no_file_is_replaced_unless_all_are_written(run, monkeypatch):
    run(f"plan wear.csv --threshold 9 --out out {QUICK}")
    before = {file: file.read_bytes() for file in Path("out").iterdir()}

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("xarray.DataTree.to_netcdf", full)
    result = run(f"plan wear.csv --threshold 12 --out out {QUICK}")
    assert result.status == 2 and "No space left" in result.err and ".part" not in result.err
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == before


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "options", "units"),
    [
        ("gaas_laser.csv", "--threshold 10", 15),
        ("as_saved/gaaslasers_data.txt", "--threshold 10", 15),
        ("terminal_crack.csv", "--threshold 0.4", 10),
        ("carbon_resistor.csv", "--threshold 5 --covariate arrhenius(celsius)", 29),
        ("metal_wear.csv", "--threshold 50 --covariate grams", 12),
        ("conveyor_belt.csv", "--threshold 25", 60),
        ("nasa_battery.csv", "--threshold 0.7", 4),
        ("led_luminosity.csv", "--threshold 0.7 --covariate arrhenius(celsius)", 75),
    ],
)
def test_public_files(run, public_data, name, options, units):
    assert run(f"plan {options} --out out", public_data(name)).status == 0
    assert bd.load("out/fit.nc").diagnose().converged
    plan = plan_in()
    assert len(plan) == units and (plan["rul_median"] >= plan["time_to_intervention"]).all()
