"""Dust, hairs and cracks: light or dark, soft-edged, and sparse in whole patches."""

import numpy as np
import scipy.special

from lqopt.arrays import Array
from lqopt.imaging.damage import filters
from lqopt.imaging.damage.base import WHITE, Options, Repair
from lqopt.imaging.damage.specks import log_odds
from lqopt.imaging.fill import fill, stage_for

# The share of a clean photograph that looks like evident dust, light and dark; and the surplus
# from which the odds count in full.
_CLEAN, _DUSTY = (0.0006, 0.0032), 0.0005


class Dust:
    """Patches that hide the picture. Light and dark ones count as far as each sort is evident."""

    name = "dust"

    def remove(self, tile: Array, options: Options) -> Repair:
        found = np.zeros(tile.shape[:2], bool)
        if min(found.shape) > 2:
            image = filters.planes(tile).clip(0, WHITE)
            odds = log_odds(image), log_odds(WHITE - image)
            covers = np.array([scipy.special.expit(each - 3).mean() for each in odds])
            surplus = np.maximum(covers - _CLEAN, _DUSTY / 40)
            priors = np.minimum(surplus / _DUSTY, 1) * (surplus / surplus.max())
            for each, prior in zip(odds, priors, strict=True):
                found |= each > -np.log(prior * options.strength**1.5)
        mask = np.dstack([filters.maximum(found, 3)] * tile.shape[2])  # With the soft edge.
        stage = stage_for(mask, options.effort).scaled(options.contrast)
        restored, run = fill(tile, mask, stage, name=self.name)
        return Repair(restored, mask, run)
