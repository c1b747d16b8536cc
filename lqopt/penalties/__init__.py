"""Penalties: PyProximal operators that keep their shape, and know how far to trust their prox."""

from lqopt.penalties.analysis import TV, Analysis
from lqopt.penalties.base import Penalty
from lqopt.penalties.confined import Confined
from lqopt.penalties.folded import MCP, SCAD
from lqopt.penalties.lq import L2q, Lq
from lqopt.penalties.schatten import Schatten
from lqopt.penalties.separable import SeparablePenalty

__all__ = [
    "MCP",
    "SCAD",
    "TV",
    "Analysis",
    "Confined",
    "L2q",
    "Lq",
    "Penalty",
    "Schatten",
    "SeparablePenalty",
]
