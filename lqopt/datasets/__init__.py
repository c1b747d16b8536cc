"""Seeded synthetic problems and corruptions."""

from lqopt.datasets.images import (
    hot_pixels,
    missing_pixels,
    photograph,
    random_impulses,
    salt_and_pepper,
    scratches,
)
from lqopt.datasets.sounds import add_clicks, add_hum, clip_to_sdr, gap_mask, music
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
    "add_clicks",
    "add_hum",
    "alpha_stable",
    "clip_to_sdr",
    "gap_mask",
    "hot_pixels",
    "missing_pixels",
    "music",
    "photograph",
    "random_impulses",
    "relative_error",
    "robust_sensing",
    "salt_and_pepper",
    "scratches",
    "separation",
    "sparse_vector",
]
