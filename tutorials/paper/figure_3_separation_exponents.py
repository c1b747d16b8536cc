"""
Figure 3: the exponents in separation
=====================================

One draw of Figure 2's problem with K = 25, solved for each pair of exponents at its best μ. Both
components are exactly sparse, and both gain from an exponent below 1.
"""

import matplotlib.pyplot as plt
from _common import options, show_maps, workers
from _synthetic import error_maps, separation, weights

if __name__ == "__main__":
    given = options("Figure 3: separation over q₁ and q₂.", exponents=(4, 11), weights=(3, 15))
    draw, mus = separation(25, seed=0), weights(0.1, given.weights)
    with workers(given) as executor:
        maps = error_maps(draw, ("FISTA", "BCD", "ADMM"), given.exponents, mus, executor)
    show_maps(maps, "RelErr (dB)", best=min)
    plt.show()
