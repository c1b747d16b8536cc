"""The protocol of Figures 2, 3, 7 and 8. Like the paper, it picks μ by comparing with the truth."""

from dataclasses import replace
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from _common import print_table, spread

from lqopt import (
    FISTA,
    Component,
    Continuation,
    FourBlockADMM,
    Lq,
    Problem,
    ProximalBCD,
    StandardADMM,
    datasets,
)

BETA, ITERATIONS, SUCCESS = 1e-6, 600, 0.01


def separation(sparsity, seed):
    """Draw cosines plus a random basis, with the faint noise that the authors' code adds."""
    rng = np.random.default_rng(seed)
    draw = datasets.separation(sparsity, seed=rng)
    return replace(draw, y=draw.y + 0.001 * rng.standard_normal(draw.y.size))


def sensing(sparsity, seed):
    """Draw 100 measurements of 256 unknowns, with Cauchy noise."""
    return datasets.robust_sensing(sparsity, seed=seed)


def solve(draw, method, q, mus, start=None):
    """Run one method for the paper's budget. Return the coefficients, with a channel for each μ.

    Under `Lq` the channels are separate problems, so one run with a channel for each μ does the
    work of many, and does it in matrix products.
    """

    def channels(vector):
        return np.column_stack([vector] * len(mus)).squeeze()

    first, second = draw.operators
    model = Component(first, Lq(q[0], sigma=np.squeeze([mus]))) + Component(second, Lq(q[1]))
    problem = Problem(model, channels(draw.y), beta=BETA)
    continuation = Continuation(start=0.1 * np.linalg.norm(draw.y))
    solver = {
        "BCD": ProximalBCD(eta=2.1, continuation=continuation),
        "ADMM": FourBlockADMM(rho=6, rho_start=1, continuation=continuation),
        "FISTA": FISTA(continuation=continuation),
        "S-ADMM": StandardADMM(),
    }[method]
    x0 = start and list(map(channels, start.values()))
    return solver.solve(problem, x0, niter=ITERATIONS, warn=False).coefficients


def l1_start(draw):
    """Return the paper's start for every method: the ℓ1 answer with μ = 1."""
    return solve(draw, "S-ADMM", (1, 1), [1.0])


def least_error(draw, start, method, q, mus, enough=0.0):
    """Return the least RelErr over `mus`, or that at the μ nearest 1 if it is small `enough`."""
    first, *others = sorted(mus, key=lambda mu: abs(np.log(mu)))
    errors = []
    for batch in ([first], others):
        if batch and min(errors, default=np.inf) > enough:
            estimates = np.atleast_2d(solve(draw, method, q, batch, start)["x1"].T)
            errors += [datasets.relative_error(draw.coefficients[0], x) for x in estimates]
    return min(errors)


def weights(lowest, count):
    """Return `count` values of μ from `lowest` to 10, or μ = 1 alone."""
    return np.geomspace(lowest, 10, count) if count > 1 else [1.0]


def success_rates(generate, sparsities, curves, mus, draws, executor=None):
    """Return the share of draws recovered, with a row for each (method, q) in `curves`."""
    tasks = [(generate, k, seed, curves, mus) for k in sparsities for seed in range(draws)]
    successes = spread(_successes, tasks, executor)
    return np.reshape(successes, (len(sparsities), draws, len(curves))).mean(axis=1).T


def _successes(generate, sparsity, seed, curves, mus):
    draw = generate(sparsity, seed=np.random.SeedSequence([sparsity, seed]))
    start = l1_start(draw)
    return [least_error(draw, start, name, (q, q), mus, SUCCESS) <= SUCCESS for name, q in curves]


def show_rates(sparsities, curves, rates):
    """Print and draw what `success_rates` found."""
    labels = [f"{method}, q = {q}" for method, q in curves]
    rows = list(zip(curves, labels, rates, strict=True))
    print_table(["K", *sparsities], [[label, *map("{:.2f}".format, r)] for _, label, r in rows])
    colours = {"S-ADMM": "black", "BCD": "C3", "ADMM": "C0", "FISTA": "C2"}
    styles = {1: "o-", 0.7: "^-", 0.5: "s--", 0.2: "+:"}
    _, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
    for (method, q), label, rate in rows:
        ax.plot(sparsities, rate, styles[q], color=colours[method], markersize=4, label=label)
    ax.set(xlabel="sparsity K", ylabel="share of draws recovered")
    ax.figure.legend(loc="outside right upper", frameon=False)


def error_maps(draw, methods, exponents, mus, executor=None):
    """Return RelErr in dB over q₁ (rows) and q₂, for each method."""
    qs, start = np.linspace(0, 1, exponents), l1_start(draw)
    tasks = [(draw, start, method, q, mus) for method in methods for q in product(qs, qs)]
    errors = np.reshape(spread(least_error, tasks, executor), (-1, exponents, exponents))
    return dict(zip(methods, 20 * np.log10(errors), strict=True))
