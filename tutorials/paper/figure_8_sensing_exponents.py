"""
Figure 8: the exponents in compressive sensing
==============================================

One draw of Figure 7's problem with K = 20, solved for each pair of exponents at its best μ. The
signal is exactly sparse and wants a small q₁. The noise is only heavy-tailed, so q₂ is larger.
"""

import matplotlib.pyplot as plt
from _common import options, show_maps, workers
from _synthetic import error_maps, sensing, weights

if __name__ == "__main__":
    given = options("Figure 8: sensing over q₁ and q₂.", exponents=(4, 11), weights=(4, 15))
    draw, mus = sensing(20, seed=0), weights(0.01, given.weights)
    with workers(given) as executor:
        maps = error_maps(draw, ("BCD", "ADMM"), given.exponents, mus, executor)
    show_maps(maps, "RelErr (dB)", best=min)
    plt.show()
