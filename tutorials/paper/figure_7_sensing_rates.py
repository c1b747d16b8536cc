"""
Figure 7: compressive sensing in impulsive noise
================================================

A vector of 256 entries, K of them nonzero, is measured 100 times under Cauchy noise, which is the
second component. A draw is recovered if some μ brings the error below 1 %. S-ADMM with q = 1 solves
the problem of the paper's YALL1 baseline. The quick run tries μ = 1 alone.
"""

import matplotlib.pyplot as plt
from _common import options, workers
from _synthetic import sensing, show_rates, success_rates, weights

CURVES = [("S-ADMM", 1), *((name, q) for name in ("BCD", "ADMM") for q in (0.7, 0.5, 0.2))]

if __name__ == "__main__":
    given = options("Figure 7: robust sensing.", draws=(4, 300), weights=(1, 12), stride=(6, 2))
    sparsities, mus = range(2, 47, given.stride), weights(0.01, given.weights)
    with workers(given) as executor:
        rates = success_rates(sensing, sparsities, CURVES, mus, given.draws, executor)
    show_rates(sparsities, CURVES, rates)
    plt.show()
