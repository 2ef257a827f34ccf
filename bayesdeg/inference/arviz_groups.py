"""The optional groups of a fit's draws: log-likelihoods, and prior and posterior predictive samples."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesdeg.data.columns import listed
from bayesdeg.errors import DataError
from bayesdeg.inference.compat import group, quiet_libraries

if TYPE_CHECKING:
    from bayesdeg.inference.fit import Fit

GROUPS = ("log_likelihood", "posterior_predictive", "prior_predictive")
_MOST_VALUES = 250_000_000
_PRIOR_DRAWS = 500


def add(fit: "Fit", groups: Sequence[str], rng: np.random.Generator) -> None:
    """Add the groups to ``fit.idata``."""
    if unknown := [name for name in groups if name not in GROUPS]:
        raise DataError(f"There is no group {unknown[0]!r}. Choose from {listed(GROUPS)}.")
    model, data, tree = fit.model, fit.data, fit.idata
    coords = {dim: tree["posterior"][dim].values for dim in ("chain", "draw")}
    shape = tuple(map(len, coords.values()))
    for name in groups or GROUPS:
        if name == "log_likelihood":
            _check_size(name, fit.n_draws * len(data.units))
            function = model._unit_log_likelihood(data)
            values = np.array([function(fit.draw(index)) for index in range(fit.n_draws)]).reshape(*shape, -1)
            labels = np.array(data.units.map(str), dtype=str)
            tree[name] = xr.Dataset(
                {"units": (("chain", "draw", "unit"), values)}, {**coords, "unit": labels}
            )
            continue
        observed = model._observed(data)
        if not observed.size:
            raise DataError(
                f"{name} replicates readings, and there are none. Ask for 'log_likelihood' alone."
            )
        dims = ("observation", "indicator")[: observed.ndim]
        tree["observed_data"] = xr.Dataset({"observations": (dims, observed)})
        source: Any = tree["posterior"].to_dataset()
        if name == "prior_predictive":
            tree["prior"] = source = _prior(fit, rng)
        sizes = (source.sizes["chain"], source.sizes["draw"])
        _check_size(name, sizes[0] * sizes[1] * observed.size)
        arrays = {key: variable.values for key, variable in source.data_vars.items()}
        with np.errstate(all="ignore"):  # Wide priors reach values that overflow.
            copies = [
                model._observed(model._simulate(data, {key: array[at] for key, array in arrays.items()}, rng))
                for at in np.ndindex(sizes)
            ]
        variable = (("chain", "draw", *dims), np.reshape(copies, (*sizes, *observed.shape)))
        tree[name] = xr.Dataset({"observations": variable}, {dim: source[dim].values for dim in coords})


def _prior(fit: "Fit", rng: np.random.Generator) -> xr.Dataset:
    with quiet_libraries():
        import warnings

        import pymc as pm

        names = fit.model._parameter_names(fit.data)
        with fit.model.build(fit.data), warnings.catch_warnings():
            # The likelihood is a Potential, which a prior rightly ignores.
            warnings.filterwarnings("ignore", message="The effect of Potentials")
            drawn = pm.sample_prior_predictive(
                _PRIOR_DRAWS, var_names=names, random_seed=rng, compile_kwargs={"mode": "FAST_COMPILE"}
            )
    return group(drawn, "prior")[names].drop_attrs()


def _check_size(name: str, count: int) -> None:
    if count > _MOST_VALUES:
        raise DataError(
            f"The group {name} would take {count * 8e-9:.0f} GB. Fit a sample of the units, or fewer draws."
        )
