"""
Figure 2: how many nonzeros can be separated
============================================

128 measurements mix K cosines with K vectors of a random basis. A draw is recovered if some μ
brings the error in the first component below 1 %. Every nonconvex method goes on well past the
point where ℓ1 fails. The quick run tries μ = 1 alone.
"""

import matplotlib.pyplot as plt
from _common import options, workers
from _synthetic import separation, show_rates, success_rates, weights

CURVES = [("S-ADMM", 1), *((name, q) for name in ("BCD", "ADMM", "FISTA") for q in (0.7, 0.5, 0.2))]

if __name__ == "__main__":
    given = options("Figure 2: separation.", draws=(3, 300), weights=(1, 12), stride=(6, 2))
    sparsities, mus = range(2, 47, given.stride), weights(0.01, given.weights)
    with workers(given) as executor:
        rates = success_rates(separation, sparsities, CURVES, mus, given.draws, executor)
    show_rates(sparsities, CURVES, rates)
    plt.show()
