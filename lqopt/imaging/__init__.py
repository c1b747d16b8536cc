"""Recipes for photographs: arrays shaped (H, W) or (H, W, C), of integers or floats."""
