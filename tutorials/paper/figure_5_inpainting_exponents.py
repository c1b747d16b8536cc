"""
Figure 5: the exponents in inpainting
=====================================

Figure 4's problem, solved for each pair of exponents at its best μ. A photograph is compressible
but not sparse, so it wants a fairly large q₁. The damage is exactly sparse, and wants a small q₂.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from _common import options, show_maps, workers
from _photographs import Scene, best_outcomes, photograph

METHODS = ("BCD", "ADMM")

if __name__ == "__main__":
    given = options("Figure 5: inpainting over q₁ and q₂.", photographs=True, exponents=(4, 11))
    scene, qs = Scene.of(photograph(given, "turtle.png", 48)), np.linspace(0, 1, given.exponents)
    with workers(given) as executor:
        outcomes = best_outcomes(scene, product(METHODS, product(qs, qs)), given.full, executor)
    maps = np.reshape([outcome.psnr for outcome in outcomes], (-1, len(qs), len(qs)))
    show_maps(dict(zip(METHODS, maps, strict=True)), "PSNR (dB)", best=max)
    plt.show()
