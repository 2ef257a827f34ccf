"""Bayesian degradation modelling and maintenance planning on PyMC."""

import lazy_loader

# The public names are listed in __init__.pyi and load on first use, so that PyMC stays out of quick jobs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
