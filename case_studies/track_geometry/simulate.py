"""Make the bundled track fleet: `python simulate.py > track_fleet.csv`.

The parameters are the Paris-Lyon estimates of Mercier, Meier-Hirmer and Roussignol (2012). The sections,
their first levels and their inspection days are invented.
"""

import numpy as np
import pandas as pd

import bayesdeg as bd

TRUTH = {"a1": 0.0355, "a2": 0.0387, "b1": 19.19, "b2": 29.72, "rho": 0.5262}
SECTIONS, INTERVALS = 125, 4


def track_fleet() -> pd.DataFrame:
    rng = np.random.default_rng(2012)
    days = np.c_[np.zeros(SECTIONS, dtype=int), rng.integers(40, 91, (SECTIONS, INTERVALS)).cumsum(axis=1)]
    levels = rng.uniform((0.02, 0.02), (0.2, 0.35), (SECTIONS, 2))
    fleet = bd.BivariateGammaProcess(**TRUTH).simulate_fleet(days, initial_level=levels, random_seed=rng)
    sections = np.repeat([f"km{number:03}" for number in range(1, SECTIONS + 1)], INTERVALS + 1)
    nl, nt = fleet.values.round(5).T
    return pd.DataFrame({"section": sections, "day": days.ravel(), "nl": nl, "nt": nt})


if __name__ == "__main__":
    print(track_fleet().to_csv(index=False), end="")
