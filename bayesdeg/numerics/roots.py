"""Many monotone equations solved at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayesdeg.errors import EstimationError
from bayesdeg.numerics.compiled import Array, Indices


def solve_increasing(
    residual: Callable[[Array, Indices], Array],
    guess: ArrayLike,
    *,
    rtol: float = 1e-12,
    slope: ArrayLike = 3.0,
    span: float = 200.0,
) -> Array:
    """Find the positive roots of increasing functions, by guarded secant steps in log t.

    SciPy's elementwise solvers bracket first and take about twice the evaluations, which dominate planning.

    Parameters
    ----------
    residual : callable
        ``residual(t, which)`` gives the functions numbered ``which`` at ``t``. Infinite values are fine.
        The closer it is to linear in log t (the probit of a cdf, say), the fewer calls it takes.
    guess : array_like
        One positive starting point a function.
    rtol : float
        Relative accuracy of the roots.
    slope : array_like
        A rough derivative in log t, for the first step.
    span : float
        A root more than this many powers of e from its guess is returned as 0 or inf.
    """
    origin = np.log(np.asarray(guess, dtype=float)).ravel()
    roots = np.empty_like(origin)
    which = np.arange(len(origin))
    x, low, high = origin.copy(), np.full_like(origin, -np.inf), np.full_like(origin, np.inf)
    gradient = np.broadcast_to(np.asarray(slope, dtype=float), x.shape)
    last_x, last_f, stride = np.full_like(x, np.nan), np.full_like(x, np.nan), np.ones_like(x)
    for iteration in range(300):
        if not len(which):
            return roots
        f = residual(np.exp(x), which)
        if np.isnan(f).any():
            raise EstimationError(
                "A probability came out undefined. Check the parameters for extreme values."
            )
        low, high = np.where(f <= 0, x, low), np.where(f >= 0, x, high)
        with np.errstate(all="ignore"):
            if iteration:
                gradient = (f - last_f) / (x - last_x)
            step = -f / gradient
            secant = np.isfinite(gradient) & (gradient > 0) & np.isfinite(f)
            # A tiny step proves nothing when the secant leans on a far point of a steep function.
            settled = secant & (np.abs(step) < rtol) & (np.abs(x - last_x) < 1e-2)
            bracketed = np.isfinite(high - low)
            crawling = iteration > 8 and iteration % 2 == 0
            trusted = secant & (x + step > low) & (x + step < high) & (not crawling)
            trusted &= bracketed | (np.abs(step) < stride)
            fallback = np.where(bracketed, (low + high) / 2, x - np.sign(f) * stride)
        new = np.where(trusted | settled, x + step, fallback)
        stride = np.where(trusted | bracketed, stride, 2 * stride)
        lost = ~bracketed & (np.abs(x - origin[which]) > span)
        done = settled | (high - low < rtol) | lost
        roots[which[done]] = np.where(lost, np.where(f > 0, 0.0, np.inf), np.exp(new))[done]
        keep = ~done
        which, last_x, last_f, x = which[keep], x[keep], f[keep], new[keep]
        low, high, stride = low[keep], high[keep], stride[keep]
    raise EstimationError("A quantile search did not settle. Check the parameters for extreme values.")
