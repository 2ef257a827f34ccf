"""Each unit has a rate of its own, in plain PyMC.

The twin of ``bd.GammaModel("exponential", unit_effects=True)``, which integrates the rates out. Here they are
sampled, so that you can give them another law or make them depend on anything.
"""

import numpy as np
import pymc as pm

import bayesdeg as bd


def build(fleet: bd.Fleet) -> pm.Model:
    steps, span = fleet.steps, fleet.age.max()
    with pm.Model(coords={"unit": fleet.units}) as model:
        wear = pm.LogNormal("wear", np.log(span * steps.wear.sum() / steps.dt.sum()), 1)
        a = pm.LogNormal("a", -np.log(span), 1.25)
        b = pm.LogNormal("b", np.log(steps.wear.mean() / steps.wear.var()), 2)
        c = pm.Deterministic("c", b * wear / (pm.math.exp(a * span) - 1))
        r = pm.LogNormal("r", np.log(10), 1.5)
        effect = pm.Gamma("effect", alpha=r, beta=r, dims="unit")
        bd.GammaIncrements(
            "increments",
            shape_fn=bd.ExponentialShape(a, c),
            rate=b * effect[steps.unit],
            start=steps.start,
            end=steps.start + steps.dt,
            observed=steps.wear,
        )
    return model


def main() -> float:
    with build(bd.load_dataset("alloy_a")):
        posterior = pm.sample(500, tune=500, nuts_sampler="nutpie", random_seed=1).posterior
    fastest = posterior["effect"].mean(("chain", "draw")).idxmin().item()
    print(f"a = {posterior['a'].values.mean():.2f}. Specimen {fastest} cracks fastest.")
    return posterior["a"].values.mean()


if __name__ == "__main__":
    main()
