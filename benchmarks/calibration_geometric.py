"""Calibration of GeometricModel on simulated failure logs.

Each log's parameters are drawn afresh from log-normal laws, and it is fitted once, under the default priors.
That fit gives the coverage of 90% intervals and the real risk of two promises about the first system: that
its next gap is shorter than the predictive 5% quantile, and that it has more failures than the predictive
95% quantile. Reweighted to the law that made the parameters, it gives the ranks of simulation-based
calibration, which are uniform if likelihood and sampler are right.
"""

import numpy as np
from _calibration import run
from scipy import optimize, special, stats

import bayesdeg as bd

#: The logs; the sequence, the law of a, the systems, their failures, and the time for which each is watched.
DESIGNS = {
    "1 system, 10 failures": (300, ("linear", (0.95, 0.05), 1, 10, None)),
    "1 system, 30 failures": (100, ("linear", (0.98, 0.02), 1, 30, None)),
    "10 systems, about 3 failures each, censored": (150, ("log", (0.85, 0.15), 10, 400, 30.0)),
}
HORIZON = 20.0


def risks(fitted: bd.ExtendedGeometricProcess, truth: bd.ExtendedGeometricProcess, done: int) -> list[float]:
    def shorter(process: bd.ExtendedGeometricProcess, gap: float) -> float:
        return np.mean(process.baseline.cdf(gap / process.scales(done + 1)))

    early = np.exp(optimize.brentq(lambda x: shorter(fitted, np.exp(x)) - 0.05, -60, 20))
    counts = fitted.simulate_counts(HORIZON, done, paths=2000, random_seed=1).counts
    bound = np.quantile(counts, 0.95, method="inverted_cdf")
    real = truth.simulate_counts(HORIZON, done, paths=2000, random_seed=2).counts
    return [shorter(truth, early), np.mean(real > bound)]


def one_log(design: tuple, number: int, seed: int) -> dict[str, float]:
    (exponents, a, systems, failures, horizon), rng = design, np.random.default_rng(100_000 * number + seed)
    laws = {"a": a, "scale": (10.0, 0.4), "shape": (1.5, 0.35)}
    truth = {name: centre * rng.lognormal(0, spread) for name, (centre, spread) in laws.items()}
    baseline = stats.weibull_min(truth["shape"], scale=truth["scale"])
    process = bd.ExtendedGeometricProcess(truth["a"], exponents, baseline)
    history = process.simulate_history(failures, systems, rng, horizon=horizon)
    fit = bd.GeometricModel(exponents=exponents).fit(history, random_seed=rng, draws=600, chains=2)
    draws = fit.parameters
    weights = special.softmax(
        sum(
            stats.norm.logpdf(np.log(draws[name]), np.log(centre), spread)
            - stats.norm.logpdf(np.log(draws[name]), *fit.priors[name].parameters.values())
            for name, (centre, spread) in laws.items()
        )
    )
    row = {f"rank {name}": weights @ (draws[name] < value) for name, value in truth.items()}
    row |= {f"covers {name}": 0.05 < np.mean(draws[name] < value) < 0.95 for name, value in truth.items()}
    for method, each in (("posterior", fit), ("MLE plug-in", fit.mle)):
        found = risks(each.process, process, history.n_failures[0])
        row |= dict(zip((f"risk, next gap, {method}", f"risk, count, {method}"), found, strict=True))
    return row | {"r_hat": fit.summary()["r_hat"].max()}


if __name__ == "__main__":
    run(__doc__, DESIGNS, one_log)
