"""Fixed quadrature rules."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from bayesdeg.numerics.compiled import Array


@cache
def unit_rule(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_rule(edges: ArrayLike, order: int = 12) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on the panels between edges, which run along the last axis."""
    edges = np.asarray(edges, dtype=float)
    nodes, weights = unit_rule(order)
    widths = np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + widths * nodes).reshape(shape), (widths * weights).reshape(shape)
