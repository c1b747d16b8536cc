"""Split Bregman: ADMM with a variable for the data and for every addend g(Dx) of the penalties."""

from lqopt.solvers.splitting.solver import SplitBregman

__all__ = ["SplitBregman"]
