"""Choosing parameters, and spreading work."""

from lqopt.tuning.demixing import demix
from lqopt.tuning.paths import RegularisationPath, regularisation_path
from lqopt.tuning.selection import Selection, select

__all__ = ["RegularisationPath", "Selection", "demix", "regularisation_path", "select"]
