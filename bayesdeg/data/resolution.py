"""Telling from readings that they were rounded, and to what."""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.numerics.compiled import Array


def on_grid(steps: Array, resolution: float) -> NDArray[np.bool_]:
    """Whether each increment is a whole number of grid units, to within the digits that a file keeps."""
    units = steps / resolution
    return np.abs(units - np.round(units)) < 0.02


def infer_resolution(steps: Array) -> float | None:
    """The grid of these increments, if it is coarse enough to matter: some are 0, or a tenth are one unit."""
    size = np.abs(steps[~np.isnan(steps)])
    if not len(size) or not size.max() > 0:
        return None
    moved = size[size > 1e-12 * size.max()]
    zeros = len(moved) < len(size)
    distinct = np.unique(moved[:200_000])
    gaps = np.diff(distinct, prepend=0.0)
    finest = gaps[gaps > 1e-9 * distinct[-1]].min()
    if not zeros and np.mean(moved <= 1.5 * max(moved.min(), finest)) < 0.1:
        return None  # No grid that fits could be a coarse one.
    for candidate in sorted({*(moved.min() / np.arange(1, 21)), *(finest / np.arange(1, 6))}, reverse=True):
        units = np.round(moved / candidate)
        grid = float(f"{moved @ units / (units @ units):.9g}")
        # A change of units blurs a grid in its last digits. A handful of increments can sit that near one by
        # chance.
        if np.allclose(moved / grid, units, rtol=0, atol=2e-3 if len(moved) >= 10 else 1e-5):
            coarse = np.mean(units == 1) >= 0.1 and len(moved) >= 10
            if units.min() > 20 and len(moved) >= 10:
                return None  # So fine a grid does not explain an increment of 0.
            return grid if zeros or coarse else None
    return None
