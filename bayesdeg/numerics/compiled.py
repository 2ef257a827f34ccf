"""The one way kernels are compiled, and the array types they share."""

import os
from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesdeg.numerics.caches import redirect_home_caches, temporary_cache
from bayesdeg.numerics.threads import in_threads

# A fit or a plan loads this module before any library that keeps a cache.
redirect_home_caches()

#: Floats of any shape. As in NumPy, a result without axes comes as a scalar.
Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
#: What picks rows out of an array.
Rows: TypeAlias = Indices | Mask | slice
Size: TypeAlias = int | tuple[int, ...]
Seed: TypeAlias = int | np.random.Generator | None

_SHARED_OUT = 8000  # Points from which a kernel runs on every core.

_F = TypeVar("_F", bound=Callable[..., object])


def compiled(function: _F) -> _F:
    """Compile with Numba: cached on disk, free of the GIL, and with IEEE results in place of exceptions."""
    # Left unset, fastmath is inherited from the first caller. PyTensor's would drop the checks for inf.
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=False, no_cfunc_wrapper=True)
    try:
        return jit(function)
    except RuntimeError:  # Numba found no folder that it can write.
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(temporary_cache() / "numba")
        return jit(function)


def pointwise(kernel: Callable[..., Array], *arguments: ArrayLike, cost: int = 1) -> Array:
    """Broadcast the arguments and run a pointwise kernel on them.

    A pointwise kernel takes float vectors of one length n and returns a (rows, n) array. One that
    PyTensor differentiates has the value in row 0 and the derivative in argument i in row 1 + i.
    Its ``cost`` is roughly how many special functions it works out for a point.

    Returns
    -------
    ndarray
        Shape ``(rows, *broadcast shape)``.
    """
    arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
    # Fresh copies are all writable and contiguous, so one compiled signature serves every call.
    flat, size = [array.flatten() for array in arrays], arrays[0].size
    if size * cost < _SHARED_OUT or size < 4:
        rows = kernel(*flat)
    else:
        parts = [slice(start, start + -(-size // 4)) for start in range(0, size, -(-size // 4))]
        rows = np.hstack(in_threads(lambda part: kernel(*(array[part] for array in flat)), parts))
    return rows.reshape(len(rows), *arrays[0].shape)
