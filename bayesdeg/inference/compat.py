"""What differs between PyMC 5 and 6, and between the versions of ArviZ that come with them."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide notices that users cannot act on: no BLAS (none is used), and ArviZ 0.23's coming rewrite."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="PyTensor could not link to a BLAS")
            warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing")
            yield
    finally:
        logger.setLevel(level)


def for_arviz(tree: xr.DataTree) -> Any:
    """The draws as the installed ArviZ's own functions take them: before 1.0 they reject a tree."""
    with quiet_libraries():
        import arviz

    if not arviz.__version__.startswith("0."):
        return tree
    return arviz.InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})


def group(result: Any, name: str) -> xr.Dataset:
    """One group of an `InferenceData` (PyMC 5) or a `DataTree` (PyMC 6)."""
    found = result[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found
