"""Simulated pump seals, with readings, failures, and no known limit. README.md tells the story."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayesdeg as bd

HERE, SEALS, LIMIT = Path(__file__).parent, 30, 2.0
TRUTH = bd.GammaProcess(bd.LinearShape(0.8), rate=10.0)
COSTS = {"inspection_cost": 100, "preventive_cost": 2000, "failure_cost": 15_000}


def simulate() -> tuple[bd.Fleet, bd.Lifetimes]:
    """Seals in service for 10 to 36 months, read every 6 months until they fail."""
    rng = np.random.default_rng(3)
    paths, months = TRUTH.simulate_jumps(36, SEALS, random_seed=rng), np.arange(0, 37, 6)
    lives, watched = paths.hitting_time(LIMIT), rng.uniform(10, 36, SEALS)
    ends = np.minimum(lives, watched)
    seal, at = np.nonzero(months < ends[:, None])
    readings = pd.DataFrame({"unit": seal + 1, "month": months[at], "wear_mm": paths.at(months)[seal, at]})
    log = pd.DataFrame({"unit": np.arange(SEALS) + 1, "time": ends, "event": lives < watched})
    return bd.Fleet.from_frame(readings, time="month", value="wear_mm"), bd.Lifetimes.from_frame(log)


def main() -> None:
    readings, failures = simulate()
    fleet = readings.with_failures(failures)
    choice = bd.choose_model(fleet)
    fit = choice.model.fit(fleet, random_seed=1)
    print(choice, fit, fit.diagnose(), fit.compare_mle(), sep="\n\n")
    plan = bd.plan_interventions(fit)
    print(plan[plan["status"] != "failed"].sort_values("time_to_intervention").head().round(2).to_string())
    print(bd.expected_failures(fit, horizon=6).round(1).to_string())
    policy = bd.optimal_maintenance(fit, **COSTS)
    real = bd.maintenance_cost_rate(TRUTH, LIMIT, interval=policy.interval, level=policy.level, **COSTS)
    ideal = bd.optimal_maintenance(TRUTH, LIMIT, **COSTS).cost_rate
    print(policy, f"Under the truth it costs {real:.1f}; the best for the truth costs {ideal:.1f}.", sep="\n")

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bd.plot_paths(readings, ax=left)
    bd.plot_posterior(fit, "threshold", ax=right).axvline(LIMIT, color="black", linestyle="--", label="Truth")
    right.legend(frameon=False, loc="center right")
    figure.savefig(HERE / "threshold.png", dpi=80)
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    bd.plot_cost_surface(policy, ax=left), bd.plot_savings(policy, ax=right)
    figure.savefig(HERE / "costs.png", dpi=80)


if __name__ == "__main__":
    main()
