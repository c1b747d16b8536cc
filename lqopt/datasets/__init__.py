"""Seeded synthetic problems and corruptions."""

from lqopt.datasets.synthetic import (
    Draw,
    alpha_stable,
    relative_error,
    robust_sensing,
    separation,
    sparse_vector,
)

__all__ = [
    "Draw",
    "alpha_stable",
    "relative_error",
    "robust_sensing",
    "separation",
    "sparse_vector",
]
