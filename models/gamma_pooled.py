"""All units wear alike: a gamma process with a power shape, in plain PyMC.

The twin of ``bd.GammaModel("power")``.
"""

import numpy as np
import pymc as pm

import bayesdeg as bd


def build(fleet: bd.Fleet) -> pm.Model:
    steps, span = fleet.steps, fleet.age.max()
    with pm.Model() as model:
        # The wear by the end of the data is nearly independent of the other two, and easy to give a prior.
        wear = pm.LogNormal("wear", np.log(span * steps.wear.sum() / steps.dt.sum()), 1)
        gamma = pm.LogNormal("gamma", 0, 0.75)
        b = pm.LogNormal("b", np.log(steps.wear.mean() / steps.wear.var()), 2)
        a = pm.Deterministic("a", b * wear / span**gamma)
        bd.GammaIncrements(
            "increments",
            shape_fn=bd.PowerShape(a, gamma),
            rate=b,
            start=steps.start,
            end=steps.start + steps.dt,
            observed=steps.wear,
        )
    return model


def main() -> float:
    with build(bd.load_dataset("alloy_a")):
        posterior = pm.sample(500, tune=500, nuts_sampler="nutpie", random_seed=1).posterior
    a, gamma, b = (posterior[name].values.ravel() for name in ("a", "gamma", "b"))
    life = bd.GammaProcess(bd.PowerShape(a, gamma), b).hitting_time(1.6 / 0.9, level=1.0)
    print(f"gamma = {gamma.mean():.3f}. 5% of new specimens fail by {life.ppf(0.05):.3f} million cycles.")
    return gamma.mean()


if __name__ == "__main__":
    main()
