"""Recipes for photographs: arrays shaped (H, W) or (H, W, C), of integers or floats."""

from lqopt.imaging.holes import inpaint

__all__ = ["inpaint"]
