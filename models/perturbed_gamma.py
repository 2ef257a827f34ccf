"""Wear with recoveries: a gamma process plus Brownian noise, in plain PyMC.

The twin of ``bd.PerturbedGammaModel()`` for readings that are not rounded.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayesdeg as bd


def build(fleet: bd.Fleet) -> pm.Model:
    dt, wear = fleet.steps.dt, fleet.steps.wear
    # Rough moment estimates put the priors on the scale of the data.
    speed = wear.sum() / dt.sum()
    scatter = np.sqrt(((wear - speed * dt) ** 2).sum() / dt.sum())
    with pm.Model() as model:
        # These three are nearly uncorrelated in the posterior, which a, b and sigma are not.
        mean_wear = pm.Gamma("mean_wear", alpha=0.8, beta=0.08 / speed)
        volatility = pm.LogNormal("volatility", np.log(scatter), 2.0)
        noise_ratio = pm.LogNormal("noise_ratio", 0.0, 1.5)
        jump_variance = volatility**2 / (1 + noise_ratio**2)
        b = pm.Deterministic("b", mean_wear / jump_variance)
        a = pm.Deterministic("a", mean_wear * b)
        sigma = pm.Deterministic("sigma", noise_ratio * pm.math.sqrt(jump_variance))
        bd.PerturbedGammaIncrements("increments", a=a, b=b, sigma=sigma, dt=dt, observed=wear)
    return model


if __name__ == "__main__":
    times = np.arange(21.0)
    levels = bd.PerturbedProcess(bd.GammaProcess(bd.LinearShape(2.0), 1.5), 0.7).simulate(times, 10, 1)
    table = pd.DataFrame(
        {"unit": np.arange(10).repeat(21), "time": np.tile(times, 10), "value": levels.ravel()}
    )
    with build(bd.Fleet.from_frame(table)):
        posterior = pm.sample(500, tune=500, nuts_sampler="nutpie", random_seed=1).posterior
    a, b, sigma = (posterior[name].values.ravel() for name in ("a", "b", "sigma"))
    print(
        f"Simulated with a = 2, b = 1.5, sigma = 0.7; found {a.mean():.2f}, {b.mean():.2f}, "
        f"{sigma.mean():.2f}."
    )
    process = bd.PerturbedProcess(bd.GammaProcess(bd.LinearShape(a), b), sigma)
    first, last = process.first_passage(10).ppf(0.05), process.last_passage(10).ppf(0.05)
    print(
        f"A unit 10 below its limit has a 5% chance of touching it by {first:.2f}, and of staying past by "
        f"{last:.2f}."
    )
