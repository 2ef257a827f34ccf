"""Failure times alone, some of them censored, in plain PyMC.

The twin of ``bd.GammaModel(threshold=h)`` fitted to `Lifetimes`. Failure times fix only the product of b and
the threshold, so the threshold must be given.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayesdeg as bd


def build(lifetimes: bd.Lifetimes, threshold: float) -> pm.Model:
    times, working = lifetimes.lower, np.isinf(lifetimes.upper)
    with pm.Model() as model:
        life = pm.LogNormal("life", np.log(times.mean()), 1)
        b = pm.LogNormal("b", np.log(10 / threshold), 2)
        a = pm.Deterministic("a", b * threshold / life)
        law = bd.GammaHittingTime.dist(shape_fn=bd.LinearShape(a), rate=b, threshold=threshold)
        pm.Censored("failure", law, lower=None, upper=np.where(working, times, np.inf), observed=times)
    return model


def main() -> float:
    lives = bd.GammaProcess(bd.LinearShape(2.0), 4.0).hitting_time(5.0).rvs(200, random_seed=1)
    log = pd.DataFrame({"time": np.minimum(lives, 11.3), "event": lives < 11.3})
    with build(bd.Lifetimes.from_frame(log, unit=None), threshold=5.0):
        a = pm.sample(500, tune=500, nuts_sampler="nutpie", random_seed=1).posterior["a"].values
    print(f"a = {a.mean():.2f} +/- {a.std():.2f}, from lives simulated with a = 2.")
    return a.mean()


if __name__ == "__main__":
    main()
