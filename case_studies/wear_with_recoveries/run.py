"""Battery cells that lose capacity in jumps and win some back: which to replace first, and how to inspect.

The data are simulated, and the costs are invented.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayesdeg as bd

HERE, LIMIT, CELLS, WEEKS = Path(__file__).parent, 20.0, 24, 60
TRUTH = bd.PerturbedProcess(bd.GammaProcess(bd.LinearShape(0.25), 1.0), sigma=0.35)
COSTS = {"inspection_cost": 1.0, "preventive_cost": 1.0, "failure_cost": 40.0, "downtime_cost": 15.0}
GAPS = {
    "every 4 weeks": 4.0,
    "every 8 weeks": 8.0,
    "24 weeks below 10%, then 4": lambda loss: np.where(loss < 10, 24.0, 4.0),
    "1.6 weeks a point left, at least 3": lambda loss: np.maximum(1.6 * (LIMIT - loss), 3.0),
}


def simulated_cells() -> pd.DataFrame:
    """Capacity lost, in percent, read every second week."""
    weeks = np.arange(0.0, WEEKS + 1, 2)
    loss = TRUTH.simulate(weeks, CELLS, random_seed=7)
    cells = np.repeat([f"C{number + 1:02}" for number in range(CELLS)], len(weeks))
    return pd.DataFrame({"cell": cells, "week": np.tile(weeks, CELLS), "capacity_lost": loss.ravel()})


def real_risk(plan: pd.DataFrame, cells: pd.Index) -> float:
    """The true chance, on average, that these cells touch the limit before they are due."""
    rows = plan.loc[cells].itertuples()
    return np.mean([TRUTH.first_passage(LIMIT - row.level).cdf(row.time_to_intervention) for row in rows])


def main() -> None:
    fleet = bd.Fleet.from_frame(simulated_cells(), "cell", "week", "capacity_lost")
    print(bd.choose_model(fleet, shape="linear", unit_effects=False), end="\n\n")
    fit = bd.PerturbedGammaModel().fit(fleet, random_seed=1)
    print(fit, fit.diagnose(), fit.compare_mle(), sep="\n\n")

    first, last = (bd.plan_interventions(fit, LIMIT, passage=passage) for passage in ("first", "last"))
    table = first[["level", "status"]].assign(
        first=first["time_to_intervention"], last=last["time_to_intervention"]
    )
    print(table.sort_values(["first", "last"]).round(1).to_string())
    wiener = bd.WienerModel().fit(fleet, random_seed=1)
    print(wiener.diagnose().verdict)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.MisfitWarning)  # Its verdict was just printed.
        plans = {
            "posterior": first,
            "MLE": bd.plan_interventions(fit.mle, LIMIT),
            "Wiener": bd.plan_interventions(wiener, LIMIT),
        }
    working = first.index[first["status"] == "ok"]
    for name, plan in plans.items():
        print(f"Real risk of the {name} plan over {len(working)} cells: {real_risk(plan, working):.1%}")

    policies = {
        name: bd.InspectionPolicy(fit, LIMIT, gap, lambda loss: 0.98 * loss) for name, gap in GAPS.items()
    }
    summaries = pd.concat({name: policy.summary(**COSTS) for name, policy in policies.items()})
    print(summaries.round(3).to_string())

    figure = Figure(figsize=(9.6, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bd.plot_paths(fleet, LIMIT, ax=left)
    bd.plot_passages(fit, first.loc[working, "time_to_intervention"].idxmin(), LIMIT, ax=right)
    figure.savefig(HERE / "passages.png", dpi=90)


if __name__ == "__main__":
    main()
