"""Calibration of BivariateGammaModel on simulated fleets of 60 increments.

Each fleet's parameters are drawn afresh: a1, a2, b1 and b2 log-normal around track values, and rho uniform
over its range. The fleet is fitted once, under the default priors. That fit gives the coverage of 90%
intervals and the real risk of 5% plans. Reweighted to the law that made the parameters, it gives the ranks
of simulation-based calibration, which are uniform if likelihood and sampler are right.
"""

from dataclasses import replace

import numpy as np
from _calibration import run
from scipy import special, stats

import bayesdeg as bd

CENTRES, SPREAD, UNITS = {"a1": 0.033, "a2": 0.035, "b1": 13.5, "b2": 20.0}, 0.3, 12
LEVELS, LIMITS = (0.4, 0.4), (0.9, 0.75)
#: The fleets; the shortest and longest interval, the rounding, and the share of readings that are missed.
DESIGNS = {
    "60 to 120 days": (60, (60, 120, None, 0)),
    "20 to 120 days": (50, (20, 120, None, 0)),
    "10 to 30 days, rounded": (40, (10, 30, 0.001, 0)),
    "30 to 60 days, 25% missed": (40, (30, 60, None, 0.25)),
}


def one_fleet(design: tuple, number: int, seed: int) -> dict[str, float]:
    (low, high, resolution, missed), rng = design, np.random.default_rng(100_000 * number + seed)
    truth = {name: centre * rng.lognormal(0, SPREAD) for name, centre in CENTRES.items()}
    truth["rho"] = rng.random() * bd.BivariateGammaProcess(**truth, rho=0).rho_max
    process = bd.BivariateGammaProcess(**truth)
    times = np.c_[np.zeros(UNITS), rng.uniform(low, high, (UNITS, 5)).cumsum(axis=1)]
    # Levels start at 0 unless rounded, as a sum with a larger number would lose the tiniest increments.
    levels = rng.uniform(0, 0.2, (UNITS, 2)) * bool(resolution)
    fleet = process.simulate_fleet(times, initial_level=levels, resolution=resolution, random_seed=rng)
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
        "risk, posterior": law.cdf(
            bd.intervention_times(fit.process.take(np.arange(0, 1200, 4)), LEVELS, LIMITS).joint
        ),
        "risk, EM plug-in": law.cdf(bd.intervention_times(plug_in, LEVELS, LIMITS).joint),
        "r_hat": fit.summary()["r_hat"].max(),
    }


if __name__ == "__main__":
    run(__doc__, DESIGNS, one_fleet)
