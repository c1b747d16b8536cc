"""Sparse demixing with nonconvex ℓq penalties.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that the command
line can start without the numerical stack.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# ``from lqopt import *`` leaves out the subpackages, which are slow to import or need an extra.
_SUBPACKAGES = {"audio", "datasets", "estimators", "imaging", "testing", "tuning"}
__all__ = [name for name in __all__ if name not in _SUBPACKAGES]
