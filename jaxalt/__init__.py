"""Accelerated life testing with JAX: fit, simulate and plan tests from one log-likelihood."""

import lazy_loader

__version__ = "0.2.0"

# The export list is __init__.pyi. Names load on first use, so `jaxalt --help` skips JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
