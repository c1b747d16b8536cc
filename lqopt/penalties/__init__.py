"""Penalties: PyProximal operators whose prox is the global minimiser, convex or not."""

from lqopt.penalties.confined import Confined
from lqopt.penalties.folded import MCP, SCAD
from lqopt.penalties.lq import L2q, Lq
from lqopt.penalties.separable import SeparablePenalty

__all__ = ["MCP", "SCAD", "Confined", "L2q", "Lq", "SeparablePenalty"]
