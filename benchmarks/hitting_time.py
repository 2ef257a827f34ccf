"""The hitting time's log density with its gradient, beside one call of ``scipy.special.gammainc``."""

from functools import partial

import numpy as np
from _timing import timed
from scipy import special

import bayesdeg as bd
from bayesdeg.numerics.incomplete_beta import DENSITY, log_passage

POINTS = 200_000


def main() -> None:
    rng = np.random.default_rng(1)
    standard = bd.GammaProcess(bd.LinearShape(1.0), 1.0)
    cases = {
        f"failure times, b h = {z:,g}": (
            standard.hitting_time(z).rvs(POINTS, random_seed=rng),
            np.full(POINTS, z),
        )
        for z in (0.1, 2.0, 20.0, 140.0, 5000.0)
    }
    cases["shape 1e-6 to 1e4, b h 1e-3 to 1e4"] = (
        10 ** rng.uniform(-6, 4, POINTS),
        10 ** rng.uniform(-3, 4, POINTS),
    )
    which, pooled = np.full(POINTS, float(DENSITY)), np.full(POINTS, np.inf)
    print(f"{'points':38}{'bayesdeg, ns':>14}{'gammainc, ns':>14}{'ratio':>7}")
    for name, (k, z) in cases.items():
        works = partial(log_passage, which, k, z, pooled), partial(special.gammainc, k, z)
        ours, theirs = (timed(work, 5)[0] / POINTS * 1e9 for work in works)
        print(f"{name:38}{ours:14.0f}{theirs:14.0f}{ours / theirs:7.1f}")


if __name__ == "__main__":
    main()
