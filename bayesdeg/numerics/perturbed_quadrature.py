"""Quadrature for functions that users supply, and for sums over many increments."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from bayesdeg.errors import AccuracyWarning
from bayesdeg.numerics.compiled import Array, Indices

_LEGENDRE = np.polynomial.Legendre.basis(8)
_POINTS = np.r_[-1.0, _LEGENDRE.deriv().roots(), 1.0]
#: Gauss-Lobatto on [0, 1]. Its nodes include the ends, so a step anywhere in a panel is noticed.
LOBATTO_NODES, LOBATTO_WEIGHTS = (_POINTS + 1) / 2, 1 / (72 * _LEGENDRE(_POINTS) ** 2)

_GAUSS_NODES = 4


def graded(smallest: float, largest: float, ratio: float = 4.0) -> Array:
    """Edges that grow geometrically between two positive numbers."""
    return np.geomspace(smallest, largest, 2 + int(abs(np.log(largest / smallest)) / np.log(ratio)))


def integrate(function: Callable[[Array, Indices], Array], edges: Array, rtol: float) -> Array:
    """Many integrals at once, halving each panel until that stops changing it.

    ``edges`` has a row of panel edges for each integral. ``function(x, which)`` takes nodes (panels, 9) and
    the integral that each panel belongs to. ``rtol`` applies to each panel, against the integral of |f|.
    """
    count = len(edges)
    which = np.repeat(np.arange(count), edges.shape[1] - 1)
    low, width = edges[:, :-1].ravel(), np.diff(edges).ravel()

    def rule() -> Array:
        return width * (function(low[:, None] + width[:, None] * LOBATTO_NODES, which) @ LOBATTO_WEIGHTS)

    values, total, size = rule(), np.zeros(count), np.zeros(count)
    for _ in range(48):
        low, width, which = np.r_[low, low + width / 2], np.tile(width / 2, 2), np.tile(which, 2)
        halves = rule()
        owner, joined = which[: len(values)], halves.reshape(2, -1).sum(axis=0)
        allowed = rtol * (size + np.bincount(which, np.abs(halves), count))
        done = ~(np.abs(joined - values) > allowed[owner] + 1e-300)
        total += np.bincount(owner[done], joined[done], count)
        size += np.bincount(owner[done], np.abs(joined[done]), count)
        low, width, which, values = (part[np.tile(~done, 2)] for part in (low, width, which, halves))
        if not len(values):
            return total
        if len(values) > 1_000_000:
            break
    warnings.warn("An integral did not settle: its function is too rough.", AccuracyWarning, stacklevel=3)
    return total + np.bincount(which, values, count)


def _gauss(x: Array, counts: Array) -> tuple[Array, Array]:
    """The Gauss rule of weighted points, by Lanczos' recurrence."""
    centre, half = (x[-1] + x[0]) / 2, (x[-1] - x[0]) / 2
    z, previous, vector = (x - centre) / half, np.zeros(len(x)), np.sqrt(counts / counts.sum())
    diagonal, beside = [], [0.0]
    for _ in range(_GAUSS_NODES):
        if beside[1:] and beside[-1] < 1e-7:  # The points are so few but for rounding.
            break
        diagonal.append(z @ vector**2)
        following = (z - diagonal[-1]) * vector - beside[-1] * previous
        beside.append(float(np.linalg.norm(following)))
        previous, vector = vector, following / max(beside[-1], 1e-300)
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
    return centre + half * nodes, counts.sum() * vectors[0] ** 2


def condense(values: Array) -> tuple[Array, Array]:
    """Few points and weights whose sum of a log density is that over all the values.

    The log density of an increment is smooth on the scale of its spread, but for a possible spike of any width
    at 0. So the panels shrink towards 0, and each keeps the first eight moments of the values in it.
    """
    x, counts = np.unique(values, return_counts=True)
    with np.errstate(divide="ignore"):
        panels = np.array(
            [np.sign(x), np.floor(2 * np.log2(np.abs(x))), np.floor(x / max(values.std(), 1e-300))]
        )
    cuts = np.flatnonzero((panels[:, 1:] != panels[:, :-1]).any(axis=0)) + 1
    parts = zip(np.split(x, cuts), np.split(counts.astype(float), cuts), strict=True)
    rules = [_gauss(*part) if len(part[0]) > _GAUSS_NODES else part for part in parts]
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])
