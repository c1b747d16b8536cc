"""Expectation propagation, which learns how sparse and how noisy the data is while it solves."""

from lqopt.solvers.propagation.solver import ExpectationPropagation

__all__ = ["ExpectationPropagation"]
