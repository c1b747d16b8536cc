"""Recipes for photographs: arrays shaped (H, W) or (H, W, C), of integers or floats."""

from lqopt.imaging.damage.diagnosis import NOISE_KINDS
from lqopt.imaging.inpaint import inpaint
from lqopt.imaging.restore import restore
from lqopt.imaging.separate import Layers, separate
from lqopt.imaging.upscale import upscale

__all__ = ["NOISE_KINDS", "Layers", "inpaint", "restore", "separate", "upscale"]
