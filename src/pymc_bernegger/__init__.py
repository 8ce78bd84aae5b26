"""Bayesian exposure curves for lower-truncated, right-censored insurance claims.

The public names are listed in ``__init__.pyi``. Each is imported when it is first used, as SPEC 1
of Scientific Python describes, so that reading claims does not wait for PyMC.
"""

from importlib.metadata import version

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("pymc-bernegger")
