"""Recipes for photographs: arrays shaped (H, W) or (H, W, C), of integers or floats."""

from lqopt.imaging.enlarge import upscale
from lqopt.imaging.holes import inpaint
from lqopt.imaging.layers import Layers, separate

__all__ = ["Layers", "inpaint", "separate", "upscale"]
