"""The extended geometric process: the pseudo-renewal curve against Monte Carlo, and the best replacement.

Times are CPU seconds. Monte Carlo is plain vectorised NumPy, run until its standard error is 1e-3 of the
curve at every time.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import bayesdeg as bd

TIMES = np.linspace(2, 20, 100)
CASES = {
    "improving, gamma": (1.2, bd.PowerExponents(0.3, shift=0), stats.gamma(1.2, scale=2.5)),
    "ageing, gamma": (0.8, bd.LogExponents(0.7), stats.gamma(2.5)),
    "ageing, Weibull 0.5": (0.9, "log", stats.weibull_min(0.5)),
}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    runs = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        runs.append(time.process_time() - start)
    return min(runs)


def monte_carlo(process: bd.ExtendedGeometricProcess, paths: int) -> np.ndarray:
    rng, clock, hits, n = np.random.default_rng(1), np.zeros(paths), np.zeros(len(TIMES) + 1), 0
    while len(clock):
        n += 1
        clock = clock + process.scales(n) * process.baseline.rvs(len(clock), random_state=rng)
        clock = clock[clock <= TIMES[-1]]
        cells = np.maximum(np.ceil((clock - TIMES[0]) / (TIMES[1] - TIMES[0])), 0).astype(int)
        hits += np.bincount(cells, minlength=len(hits))
    return hits.cumsum()[:-1] / paths


def main() -> None:
    warnings.simplefilter("ignore", bd.DataWarning)
    print(f"{'curve at 100 times':22}{'series':>10}{'Monte Carlo':>13}{'paths':>12}{'ratio':>7}{'differ':>8}")
    for name, arguments in CASES.items():
        process = bd.ExtendedGeometricProcess(*arguments)
        curve, pilot = (
            process.expected_failures(TIMES),
            process.simulate_counts(TIMES, 0, 0, 20_000, 1).counts,
        )
        paths = int((pilot.std(axis=1) / curve / 1e-3).max() ** 2)
        ours = seconds(partial(process.expected_failures, TIMES))
        theirs = seconds(partial(monte_carlo, process, paths), 1)
        differ = np.abs(monte_carlo(process, paths) / curve - 1).max()
        print(f"{name:22}{ours:9.4f}s{theirs:12.2f}s{paths:12,}{theirs / ours:7.0f}{differ:8.0e}")
    engines = bd.load_dataset("valve_seats")
    for baseline, exponents in (("weibull", "linear"), ("weibull", "log"), ("gamma", "log")):
        fit = bd.GeometricModel(baseline, exponents).fit(engines, random_seed=1)
        taken = seconds(partial(bd.optimal_replacement, fit.process, 10, 1), 2)
        print(f"Best s under {fit.n_draws:,} draws (valve seats, {baseline}, {exponents}): {taken:.2f} s")


if __name__ == "__main__":
    main()
