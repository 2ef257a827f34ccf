"""`independence_metropolis` for a PyMC model."""

import os
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from rich.console import Console
from rich.progress import BarColumn, Progress, TimeElapsedColumn

from bayesdeg.errors import EstimationError
from bayesdeg.inference.density import Density
from bayesdeg.inference.diagnostics import chain_statistics
from bayesdeg.inference.independence import independence_metropolis
from bayesdeg.inference.sampling import _posterior, log_prior
from bayesdeg.numerics.compiled import Array, Seed
from bayesdeg.processes.geometric import whole_number

_BATCH = 10


def _start_at(model: pm.Model, start: Mapping[str, float]) -> None:
    """Start from the rough values, but for any that a prior rules out."""
    for name, value in start.items():
        variable = model[name]
        if variable in model.free_RVs and np.isfinite(pm.logp(variable, value).eval(mode="FAST_COMPILE")):
            model.set_initval(variable, np.float64(value))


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
    progressbar: bool,
    **nuts_settings: Any,
) -> tuple[xr.DataTree, list[str]]:
    """Sample the named variables, from rough values that are good to about ``spread`` in their logs."""
    draws, chains = whole_number("draws", draws, 1), whole_number("chains", chains, 1)
    threads = whole_number("cores", min(os.cpu_count() or 1, 8) if cores is None else cores, 1)
    _start_at(model, start)
    density = Density(model)
    if not np.isfinite(density(density.start)[0]):
        raise EstimationError(
            "The posterior is zero where sampling would start. Check that each prior you gave allows the "
            "values that the data need, and that of rho_share only values between 0 and 1."
        )
    if threads > 1:
        density.release_gil()
    expand = density.expander(names)
    shown = progressbar and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    columns = "Sampling", BarColumn(), "{task.completed:,} evaluations", TimeElapsedColumn()
    progress = Progress(*columns, console=Console(stderr=True), transient=True, disable=not shown)
    task = progress.add_task("", total=None)

    def evaluate(batch: Array) -> list[float]:
        values = [density(point)[0] for point in batch]
        progress.advance(task, len(batch))
        return values

    def logp(points: Array) -> Array:
        # An interrupt cancels the batches that have not begun, so they are kept small.
        return np.concatenate(list(pool.map(evaluate, np.array_split(points, -(-len(points) // _BATCH)))))

    def good_enough(points: Array) -> bool:
        table = chain_statistics(xr.DataTree.from_dict({"posterior": _posterior(model, expand, points)}))
        least = table[["ess_bulk", "ess_tail"]].min(axis=None)
        return bool(least >= 0.15 * draws * chains and not (table["r_hat"] > 1 + 8 / draws).any())

    with progress, ThreadPoolExecutor(threads if density.parallel else 1) as pool:
        found = independence_metropolis(
            logp,
            density.start,
            spread**2 * np.eye(len(density.start)),
            draws=draws,
            chains=chains,
            good_enough=good_enough,
            rng=np.random.default_rng(random_seed),
        )
    posterior = _posterior(model, expand, found.points).assign_attrs(inference_library="bayesdeg")
    # There are no trajectories, so nothing can diverge.
    records = {"lp": found.logp, "diverging": np.zeros(found.logp.shape, dtype=bool)}
    statistics = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in records.items()},
        {dim: posterior[dim] for dim in ("chain", "draw")},
    )
    note = f"Sampled by independence Metropolis: {found.evaluations:,} evaluations, "
    note += f"{found.acceptance:.0%} accepted"
    note += f", one step in {found.thinning} kept." if found.thinning > 1 else "."
    if unused := [name for name in ("tune", "target_accept") if name in nuts_settings]:
        note += f" It tunes itself, so has no use for {' or '.join(unused)}."
    groups = {"posterior": posterior, "sample_stats": statistics}
    return xr.DataTree.from_dict({**groups, "log_prior": log_prior(density, found.points)}), [note]
