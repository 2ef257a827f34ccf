"""`independence_metropolis` for a PyMC model."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pytensor.graph import rewrite_graph, vectorize_graph

from bayesdeg.inference.diagnostics import chain_statistics
from bayesdeg.inference.independence import independence_metropolis
from bayesdeg.inference.sampling import _posterior
from bayesdeg.numerics.compiled import Array, Seed
from bayesdeg.processes.geometric import whole_number

_BATCH = 20


class _Batched:
    """A model as functions of many unconstrained points at once.

    The kernel takes nearly all the time, so the rest of the graph runs in Python and nothing is compiled.
    """

    def __init__(self, model: pm.Model, names: list[str], start: Mapping[str, float], threads: int) -> None:
        with np.errstate(all="ignore"):
            given, usual = (
                make_initial_point_fn(model=model, overrides=dict(values))(0) for values in (start, {})
            )
        # A prior of the user's may rule the rough value out.
        first = [
            given[v.name] if np.isfinite(given[v.name]).all() else usual[v.name] for v in model.value_vars
        ]
        self.start = np.concatenate([np.ravel(value) for value in first])
        points, ends = pt.dmatrix("points"), np.cumsum([np.size(value) for value in first])
        columns = {
            variable: points[:, end - np.size(value) : end].reshape((-1, *np.shape(value)))
            for variable, value, end in zip(model.value_vars, first, ends, strict=True)
        }
        logp = rewrite_graph(model.logp(), include=["canonicalize", "local_check_parameter_to_ninf_switch"])
        named = model.replace_rvs_by_values([model[name] for name in names])
        mode = pytensor.compile.Mode(linker="py", optimizer=None)
        self.names, self._expand = (
            names,
            pytensor.function([points], vectorize_graph(named, columns), mode=mode),
        )
        self._copies = [
            pytensor.function([points], vectorize_graph(logp, columns), mode=mode) for _ in range(threads)
        ]

    def expand(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.names, self._expand(points), strict=True))

    def logp(self, points: Array) -> Array:
        def run(function: Any, batch: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.array(function(batch))

        batches, values = np.array_split(points, -(-len(points) // _BATCH)), []
        with ThreadPoolExecutor(width := len(self._copies)) as pool:
            # Short rounds keep each copy to one thread, and let an interrupt through.
            for at in range(0, len(batches), width):
                values += pool.map(run, self._copies, batches[at : at + width])
        return np.concatenate(values)


def sample_without_gradients(
    model: pm.Model,
    names: list[str],
    *,
    start: Mapping[str, float],
    spread: float,
    draws: int,
    chains: int,
    cores: int | None,
    random_seed: Seed,
    **nuts_settings: Any,
) -> tuple[xr.DataTree, list[str]]:
    """Sample the named variables, from rough values that are good to about ``spread`` in their logarithms."""
    draws, chains = whole_number("draws", draws, 1), whole_number("chains", chains, 1)
    density = _Batched(model, names, start, whole_number("cores", cores or min(os.cpu_count() or 1, 5), 1))
    expand = density.expand

    def good_enough(points: Array) -> bool:
        table = chain_statistics(xr.DataTree.from_dict({"posterior": _posterior(model, expand, points)}))
        least = table[["ess_bulk", "ess_tail"]].min(axis=None)
        return bool(least >= 0.15 * draws * chains and not (table["r_hat"] > 1 + 8 / draws).any())

    found = independence_metropolis(
        density.logp,
        density.start,
        spread**2 * np.eye(len(density.start)),
        draws=draws,
        chains=chains,
        good_enough=good_enough,
        rng=np.random.default_rng(random_seed),
    )
    posterior = _posterior(model, expand, found.points).assign_attrs(inference_library="bayesdeg")
    # There are no trajectories, so nothing can diverge.
    columns = {"lp": found.logp, "diverging": np.zeros(found.logp.shape, dtype=bool)}
    statistics = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in columns.items()},
        {dim: posterior[dim] for dim in ("chain", "draw")},
    )
    note = (
        f"Sampled by independence Metropolis: {found.evaluations:,} evaluations, {found.acceptance:.0%} accepted"
        + (f", one step in {found.thinning} kept." if found.thinning > 1 else ".")
    )
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics}), [note]
