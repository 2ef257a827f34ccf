"""Calibration of WienerModel and PerturbedGammaModel on simulated fleets, under their default priors.

Each fleet draws its parameters afresh from log-normal laws. The real risk of a plan is the true chance, given
the unit's true level and drift, that it fails before it is due; the limit is 20 mean steps away. Reweighted
to those laws, the same fits give the ranks of simulation-based calibration, which are uniform if likelihood
and sampler are right.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesdeg as bd

RISK, SPREAD, AWAY = 0.05, 0.3, 20.0
WIENER = {"drift": 1.0, "sigma": 0.6}
JUMPS = {"mean_wear": 1.0, "volatility": 1.0, "noise_ratio": 0.6}
# The model, the medians of its free parameters, the units, the steps of each, and its share of --fleets.
DESIGNS: dict[str, tuple[Any, dict[str, float], int, int, float]] = {
    "Wiener, 12 increments": (bd.WienerModel(), WIENER, 3, 4, 1),
    "Wiener, 48 increments": (bd.WienerModel(), WIENER, 6, 8, 0.5),
    "Wiener, unit effects": (bd.WienerModel(True), {**WIENER, "drift_sd": 0.2}, 8, 8, 0.25),
    "perturbed, 24 increments": (bd.PerturbedGammaModel(), JUMPS, 3, 8, 0.25),
    "perturbed, 200 increments": (bd.PerturbedGammaModel(), JUMPS, 4, 50, 0.1),
}


def own_processes(truth: dict[str, float], count: int, rng: np.random.Generator) -> list[bd.PerturbedProcess]:
    if "drift" in truth:
        drifts = rng.normal(truth["drift"], truth.get("drift_sd", 0), count)
        # A unit in thousands would sink; it is kept level, which moves no figure here.
        return [bd.PerturbedProcess(None, truth["sigma"], max(drift, 1e-6)) for drift in drifts]
    variance = truth["volatility"] ** 2 / (1 + truth["noise_ratio"] ** 2)
    jumps = bd.GammaProcess(bd.LinearShape(truth["mean_wear"] ** 2 / variance), truth["mean_wear"] / variance)
    return [bd.PerturbedProcess(jumps, truth["noise_ratio"] * variance**0.5)] * count


def free_draws(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if "a" not in draws:
        return draws
    spread = np.sqrt(draws["a"]) / draws["b"]
    return {
        "mean_wear": draws["a"] / draws["b"],
        "volatility": np.hypot(spread, draws["sigma"]),
        "noise_ratio": draws["sigma"] / spread,
    }


def one_fleet(
    model: Any, medians: dict[str, float], units: int, steps: int, rng: np.random.Generator
) -> dict[str, float]:
    truth = {name: median * rng.lognormal(0, SPREAD) for name, median in medians.items()}
    processes, time = own_processes(truth, units, rng), np.arange(steps + 1.0)
    levels = np.array([process.simulate(time, random_seed=rng) for process in processes])
    frame = pd.DataFrame(
        {"unit": np.arange(units).repeat(steps + 1), "time": np.tile(time, units), "value": levels.ravel()}
    )
    fleet = bd.Fleet.from_frame(frame, direction="up")
    fit = model.fit(fleet, random_seed=rng, draws=400, tune=150, chains=2, cores=1)
    draws = free_draws(fit.parameters)
    logs = sum(stats.norm.logpdf(np.log(draws[name] / median), 0, SPREAD) for name, median in medians.items())
    weights = special.softmax(
        logs - sum(prior.values.ravel() for prior in fit.idata["log_prior"].data_vars.values())
    )
    row = {"r_hat": fit.summary()["r_hat"].max()}
    for name, value in truth.items():
        row |= {
            f"covers {name}": 0.05 < np.mean(draws[name] < value) < 0.95,
            f"rank {name}": weights @ (draws[name] < value),
        }
    # Pooled units are alike, so one stands for all.
    asked = np.arange(units if "drift_sd" in truth else 1)
    for method in ("posterior", "MLE plug-in"):
        try:
            process = (fit if method == "posterior" else fit.mle).process
        except bd.EstimationError:
            continue
        for passage in ("first", "last"):
            outlook = process.outlook(fleet, dict(enumerate(levels[:, -1] + AWAY)), passage=passage)
            times = outlook.quantiles([RISK], units=asked)[:, 0]
            risks = [
                processes[unit].hitting_time(AWAY, passage=passage).cdf(times[unit])
                for unit in asked
                if not outlook.past_limit[unit]
            ]
            row[f"risk, {passage} passage, {method}"] = np.mean(risks)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=400, help="for the first design; others get fewer")
    parser.add_argument("--design", action="append", choices=DESIGNS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    for number, (name, (*design, share)) in enumerate(DESIGNS.items()):
        if name not in (arguments.design or DESIGNS):
            continue
        rows, refused = [], 0
        for seed in range(int(share * arguments.fleets)):
            try:
                rows.append(one_fleet(*design, np.random.default_rng([number, seed])))
            except bd.DataError as error:
                refused += 1
                print(f"  fleet {seed} refused: {error}")
        table = pd.DataFrame(rows).astype(float)
        print(
            f"{name}: {len(table)} fleets, {refused} refused, {(table['r_hat'] > 1.03).sum()} with R-hat "
            "above 1.03"
        )
        for parameter in design[1]:
            covered, uniform = (
                table[f"covers {parameter}"],
                stats.kstest(table[f"rank {parameter}"], "uniform"),
            )
            print(
                f"  90% covers {parameter}: {covered.mean():.1%} +/- {covered.sem():.1%}; uniform ranks p = "
                f"{uniform.pvalue:.3f}"
            )
        for label, risk in table.filter(regex="^risk").items():
            print(
                f"  real {label}: {risk.mean():.2%} +/- {risk.sem():.2%} ({risk.count()} fleets)", flush=True
            )


if __name__ == "__main__":
    main()
