"""A model with its data: problem (11), or (28) with channels."""

from lqopt.problem.problem import Problem
from lqopt.problem.terms import Term

__all__ = ["Problem", "Term"]
