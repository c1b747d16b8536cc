"""Choosing parameters, and spreading work."""

from lqopt.tuning.demixing import demix

__all__ = ["demix"]
