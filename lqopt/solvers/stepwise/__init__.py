"""Stepwise selection: least squares on a support that is searched one column at a time."""

from lqopt.solvers.stepwise.solver import StepwiseSelection

__all__ = ["StepwiseSelection"]
