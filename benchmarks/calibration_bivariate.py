"""Calibration of BivariateGammaModel on simulated fleets of 60 increments.

Each fleet's parameters are drawn afresh: a1, a2, b1 and b2 log-normal around track values, and rho uniform
over its range. The fleet is fitted once, under the default priors. That fit gives the coverage of 90%
intervals and the real risk of 5% plans. Reweighted to the law that made the parameters, it gives the ranks
of simulation-based calibration, which are uniform if likelihood and sampler are right.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesdeg as bd

CENTRES, SPREAD, UNITS = {"a1": 0.033, "a2": 0.035, "b1": 13.5, "b2": 20.0}, 0.3, 12
LEVELS, LIMITS = (0.4, 0.4), (0.9, 0.75)
#: The shortest and longest interval, the rounding, and the share of inspections that miss an indicator.
DESIGNS = {
    "60 to 120 days": (60, 120, None, 0),
    "20 to 120 days": (20, 120, None, 0),
    "10 to 30 days, rounded": (10, 30, 0.001, 0),
    "30 to 60 days, 25% missed": (30, 60, None, 0.25),
}


def one_fleet(design: tuple, seed: int) -> dict[str, float]:
    (low, high, resolution, missed), rng = design, np.random.default_rng(seed)
    truth = {name: centre * rng.lognormal(0, SPREAD) for name, centre in CENTRES.items()}
    truth["rho"] = rng.random() * bd.BivariateGammaProcess(**truth, rho=0).rho_max
    process = bd.BivariateGammaProcess(**truth)
    times = np.c_[np.zeros(UNITS), rng.uniform(low, high, (UNITS, 5)).cumsum(axis=1)]
    # Levels start at 0 unless rounded, as a sum with a larger number would lose the tiniest increments.
    levels = rng.uniform(0, 0.2, (UNITS, 2)) * bool(resolution)
    fleet = process.simulate(times, levels=levels, resolution=resolution, random_seed=rng)
    values, at = fleet.values.copy(), np.flatnonzero(rng.random(len(fleet.time)) < missed)
    values[at, rng.integers(2, size=len(at))] = np.nan
    fit = bd.BivariateGammaModel().fit(replace(fleet, values=values), random_seed=rng, draws=300, cores=1)

    draws, law = fit.parameters, process.hitting_time(LIMITS, LEVELS)
    weights = special.softmax(
        sum(
            stats.norm.logpdf(np.log(draws[name]), np.log(centre), SPREAD)
            - stats.norm.logpdf(np.log(draws[name]), *fit.priors[name].parameters.values())
            for name, centre in CENTRES.items()
        )
    )
    plug_in = bd.BivariateGammaModel().fit(fit.data, "em", tolerance=1e-3).process
    return {
        **{f"rank {name}": weights @ (draws[name] < value) for name, value in truth.items()},
        **{f"covers {name}": 0.05 < np.mean(draws[name] < value) < 0.95 for name, value in truth.items()},
        "posterior": law.cdf(
            bd.intervention_times(fit.process.take(np.arange(0, 1200, 4)), LEVELS, LIMITS).joint
        ),
        "EM plug-in": law.cdf(bd.intervention_times(plug_in, LEVELS, LIMITS).joint),
        "r_hat": fit.summary()["r_hat"].max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument(
        "--design", type=int, action="append", choices=range(len(DESIGNS)), help="run only these"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    for number, (name, design) in enumerate(DESIGNS.items()):
        if arguments.design and number not in arguments.design:
            continue
        rows = []
        for seed in range(arguments.fleets):
            try:
                rows.append(one_fleet(design, 100_000 * number + seed))
            except bd.DataError as error:
                print(f"  fleet {seed} refused: {error}")
        table = pd.DataFrame(rows)
        print(f"{name}: {len(table)} fleets, {(table['r_hat'] > 1.03).sum()} with R-hat above 1.03")
        for parameter in (*CENTRES, "rho"):
            p = stats.kstest(table[f"rank {parameter}"], "uniform").pvalue
            covered = table[f"covers {parameter}"].astype(float)
            shown = f"{covered.mean():.1%} +/- {covered.sem():.1%}"
            print(f"  {parameter:4} uniform ranks p = {p:.3f}; 90% covers {shown}")
        for method in ("posterior", "EM plug-in"):
            risk = table[method]
            print(f"  real risk of 5% plans, {method}: {risk.mean():.2%} +/- {risk.sem():.2%}", flush=True)


if __name__ == "__main__":
    main()
