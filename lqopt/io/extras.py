"""The libraries that only some formats need."""

import importlib
from types import ModuleType

from lqopt.io.formats import Refusal


def import_extra(module: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install the library that has it."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Refusal(f"{purpose} needs {library}: pip install {library}") from None
