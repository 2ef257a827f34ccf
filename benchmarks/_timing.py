"""What the benchmarks of the gamma model share."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def timed(work: Callable[[], Any], runs: int = 1) -> tuple[float, Any]:
    """The shortest of some runs, in seconds, and the result."""
    taken = []
    for _ in range(runs):
        start = time.perf_counter()
        result = work()
        taken.append(time.perf_counter() - start)
    return min(taken), result


def simulated(units: int, steps: int, r: float | None = None, seed: int = 1) -> pd.DataFrame:
    """Readings at whole-day intervals of 20 to 120 days, with a = 0.03 and b = 14."""
    rng = np.random.default_rng(seed)
    days = rng.integers(20, 121, (units, steps))
    wear = rng.gamma(0.03 * days) / (14 if r is None else rng.gamma(r, 14 / r, (units, 1)))
    time, value = (np.c_[np.zeros(units), part.cumsum(axis=1)].ravel() for part in (days, wear))
    return pd.DataFrame({"unit": np.arange(units).repeat(steps + 1), "time": time, "value": value})
