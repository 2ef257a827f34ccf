"""Valve seats of 41 diesel engines: whether they are getting worse, what to budget, and when to overhaul.

The data are real (Nelson and Doganaksoy 1989). The costs are invented.
"""

import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import bayesdeg as bd

HERE, HORIZON, OVERHAUL, REPAIR = Path(__file__).parent, 180, 5, 1
MODELS = {
    "n - 1": bd.GeometricModel(exponents="linear"),
    "sqrt(n - 1)": bd.GeometricModel(exponents="sqrt"),
    "log n": bd.GeometricModel(exponents="log"),
    "log n, unit effects": bd.GeometricModel(exponents="log", unit_effects=True),
}


def until(history: bd.FailureHistory, day: float) -> bd.FailureHistory:
    """The log as it stood on a day of service."""
    frame = history.to_frame()[["unit", "time", "event"]]
    ends = pd.DataFrame({"unit": history.units, "time": history.time[history.last].clip(max=day), "event": 0})
    return bd.FailureHistory.from_frame(pd.concat([frame.query("event == 1 and time <= @day"), ends]))


def holdout(engines: bd.FailureHistory, start: float, end: float) -> None:
    """Fit to the days before ``start``, and forecast for the engines that were watched until ``end``."""
    watched = engines.select(*engines.units[engines.time[engines.last] >= end])
    fit = MODELS["log n"].fit(until(engines, start), random_seed=1)
    lower, median, upper = bd.forecast_failures(fit, end - start, history=until(watched, start)).fleet.iloc[
        :3
    ]
    seen = (watched.failed & (watched.time > start) & (watched.time <= end)).sum()
    print(
        f"Days {start} to {end}, {watched.n_units} engines: forecast {median:.0f} ({lower:.0f} to "
        f"{upper:.0f}), seen {seen}"
    )


def main() -> None:
    engines = bd.load_dataset("valve_seats")
    # Every fit would repeat the note on ties, so it is printed once.
    warnings.filterwarnings("ignore", ".*share their time", bd.DataWarning)
    print(*MODELS["log n"].fit(engines, "mle").notes, sep="\n")
    fits = {name: model.fit(engines, random_seed=1) for name, model in MODELS.items()}
    table = bd.compare(fits)[["elpd", "behind", "behind_se", "worst_k"]].round(2)
    for name, fit in fits.items():
        plan = bd.plan_repairs(fit, HORIZON, OVERHAUL, REPAIR)
        table.loc[name, ["P(a < 1)", "failures", "rule"]] = (
            f"{fit.process.ageing_probability:.0%}",
            "{median:.0f} ({lower:.0f} to {upper:.0f})".format(**plan.forecast.fleet),
            plan.policies["rule"].iloc[0],
        )
    print(table.to_string(), end="\n\n")

    fit = fits["log n"]
    print(fit, fit.diagnose(), fit.compare_mle(), sep="\n\n")
    print("MLE:", bd.forecast_failures(fit.mle, HORIZON))
    print("Regression: a =", round(MODELS["log n"].fit(engines, "regression").parameters["a"], 2))
    holdout(engines, 400, 575)
    holdout(engines, 575, 640)
    plan = bd.plan_repairs(fit, HORIZON, OVERHAUL, REPAIR)
    print("", *plan.sentences, plan.policies[["rule", "cost_rate"]].to_string(), sep="\n")

    figure = Figure(figsize=(9.6, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bd.plot_failures(fit, ax=left)
    bd.plot_gaps(fit, ax=right)
    figure.savefig(HERE / "trend.png", dpi=90)
    figure = Figure(figsize=(9.6, 3.2), layout="constrained")
    bd.plot_replacement_cost(fit, OVERHAUL, REPAIR, policies=plan.policies, ax=figure.subplots())
    figure.savefig(HERE / "cost.png", dpi=90)


if __name__ == "__main__":
    main()
