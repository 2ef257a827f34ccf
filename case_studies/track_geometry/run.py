"""Track geometry: when each section must be seen to, judged on two indicators. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from simulate import TRUTH

import bayesdeg as bd

HERE, LIMITS, RISK = Path(__file__).parent, (0.9, 0.75), 0.05
PAPER = bd.BivariateGammaProcess(**TRUTH)


def figure(rows: int, columns: int, height: float) -> tuple[Figure, np.ndarray]:
    made = Figure(figsize=(9.6, height), layout="constrained")
    return made, np.ravel(made.subplots(rows, columns))


def em_paths(fleet: bd.Fleet) -> None:
    """Figure 2 of the paper: EM from each of its three starting points."""
    made, axes = figure(1, 3, 2.8)
    for start in ((0.05, 0.05, 0.15), (0.01, 0.01, 0.01), (0.02, 0.01, 0.05)):
        history = bd.BivariateGammaModel().fit(fleet, "em", start=start).estimate.history
        print(f"EM from {start}: {len(history) - 1} iterations, rho = {history['rho'].iloc[-1]:.4f}")
        for name, ax in zip(("rho", "a1", "a2"), axes, strict=True):
            ax.plot(history[name].head(41), label=str(start))
    for name, ax in zip(("rho", "a1", "a2"), axes, strict=True):
        ax.axhline(TRUTH[name], color="grey", linestyle=":", label="truth")
        ax.set(xlabel="iteration", ylabel=name)
    axes[2].legend(title="first alphas", frameon=False, fontsize=8)
    made.savefig(HERE / "em.png", dpi=90)


def rise_with_rho() -> None:
    """Figure 3 of the paper: the four cases of its Table 4."""
    made, axes = figure(1, 4, 2.6)
    cases = (0.03, (0.2, 0.2)), (0.03, (0.2, 0.5)), (0.04, (0.2, 0.2)), (0.04, (0.4, 0.2))
    for number, ((a2, levels), ax) in enumerate(zip(cases, axes, strict=True), 1):
        rhos = np.linspace(0, bd.BivariateGammaProcess(0.03, a2, 20, 20, 0).rho_max, 41)
        processes = [bd.BivariateGammaProcess(0.03, a2, 20, 20, rho) for rho in rhos]
        times = [bd.intervention_times(process, levels, (1, 1), RISK) for process in processes]
        ax.plot(rhos, [time.joint for time in times], label="joint")
        ax.axhline(times[0].separate, color="grey", linestyle="--", label="separate")
        ax.set(xlabel="rho", title=f"Case {number}")
    axes[0].set_ylabel("days to intervention")
    axes[0].legend(frameon=False, loc="center left")
    made.savefig(HERE / "rho.png", dpi=90)


def real_risks(plan: pd.DataFrame) -> pd.DataFrame:
    """The chance of a crossing before each plan's date, which simulated data let us know."""
    waiting = plan[plan["status"] == "ok"]
    room = LIMITS - waiting[["level_nl", "level_nt"]].to_numpy()
    times = {
        "nl alone": waiting["time_nl_alone"],
        "nt alone": waiting["time_nt_alone"],
        "the earlier of the two": waiting[["time_nl_alone", "time_nt_alone"]].min(axis=1),
        "joint": waiting["time_to_intervention"],
    }
    risks = pd.DataFrame({name: 1 - PAPER.cdf(*room.T, time.to_numpy()) for name, time in times.items()})
    return risks.agg(["mean", "max"]).T


def main() -> None:
    fleet, model = bd.load_dataset("track_fleet"), bd.BivariateGammaModel()
    fit = model.fit(fleet, random_seed=1)
    print(fit, fit.diagnose(), sep="\n\n", end="\n\n")

    fits = {method: model.fit(fleet, method) for method in ("moments", "marginal", "em", "em_shared", "mle")}
    table = pd.DataFrame({name: each.summary()["estimate"] for name, each in (fits | {"bayes": fit}).items()})
    times = [
        bd.intervention_times(each, (0.4, 0.4), LIMITS, RISK).joint
        for each in (*(one.process for one in fits.values()), fit, PAPER)
    ]
    table["truth"] = pd.Series(TRUTH)
    table.loc["days at (0.4, 0.4)"] = times
    print(table.to_string(float_format="{:.4g}".format), end="\n\n")
    em_paths(fleet)
    rise_with_rho()

    plan = bd.plan_interventions(fit, LIMITS, RISK)
    waiting = plan[plan["status"] == "ok"].sort_values("time_to_intervention")
    columns = ["level_nl", "level_nt", "driver", "time_to_intervention", "late_nl_alone"]
    print("", pd.crosstab(plan["status"], plan["driver"]), waiting[columns].head().round(3), sep="\n\n")
    print(waiting["late_nl_alone"].describe().round(1), real_risks(plan).map("{:.1%}".format), sep="\n\n")

    made, (left, right) = figure(1, 2, 4.2)
    bd.plot_intervention_map(fit, LIMITS, RISK, plan=plan, ax=left)
    bd.plot_intervention_times(PAPER, 0.4, LIMITS, RISK, ax=right)  # Figure 4 of the paper.
    right.set_xlabel("nt, with nl at 0.4")
    right.legend(["On nl alone", "On nt alone", "Joint"], frameon=False)
    made.savefig(HERE / "times.png", dpi=90)


if __name__ == "__main__":
    main()
