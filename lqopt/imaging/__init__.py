"""Recipes for photographs: arrays shaped (H, W) or (H, W, C), of integers or floats."""

from lqopt.imaging.damage.diagnosis import NOISE_KINDS
from lqopt.imaging.enlarge import upscale
from lqopt.imaging.holes import inpaint
from lqopt.imaging.layers import Layers, separate
from lqopt.imaging.restore import restore

__all__ = ["NOISE_KINDS", "Layers", "inpaint", "restore", "separate", "upscale"]
