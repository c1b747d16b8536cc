"""Whole jobs beside the libraries that people use for them: time and peak memory."""

from functools import partial

import numpy as np
import pylops
import pyproximal
from astroscrappy import detect_cosmics
from pylops import Identity
from pylops.optimization.callback import Callbacks
from pylops.optimization.sparsity import fista
from pylops.signalprocessing import FFT2D, Convolve2D
from pyproximal.optimization.primaldual import PrimalDual
from sporco.admm.rpca import RobustPCA

from lqopt import TV, Component, Lq, Problem, Schatten, SplitBregman, datasets, demix, imaging
from tests.benchmarks.timing import duration, print_table, race

GAP = 1e-3  # How far above the minimum an objective may be, relative to it.


class Reached(Exception):
    """Ends a peer's run from its callback."""


def iterations_until(reached, run, most):
    """Count the iterations of ``run(niter, callback)`` until `reached` accepts an iterate."""
    count = 0

    def callback(x):
        nonlocal count
        count += 1
        if reached(x):
            raise Reached

    try:
        run(most, callback)
    except Reached:
        return count
    return np.inf


def quickest(reached, runs, most):
    """Return the fewest iterations that any of `runs` needs, and that run."""
    best = None
    for run in runs:
        if (count := iterations_until(reached, run, most)) <= most:
            most, best = count, run
    if best is None:
        raise SystemExit(f"no setting reached the target in {most} iterations")
    return most, best


class Watching(Callbacks):
    def __init__(self, callback):
        self.callback = callback

    def on_step_end(self, solver, x):
        self.callback(solver.split(x)["x1"].ravel())


def row(job, peer, ours, theirs, rounds=3):
    ours, theirs = race({"ours": ours, "theirs": theirs}, rounds).values()
    cells = (f"{duration(t.seconds)} ({t.megabytes:.0f})" for t in (ours, theirs))
    return [job, peer, *cells, f"{ours.seconds / theirs.seconds:.2f}"], ours.result, theirs.result


def total_variation(blurred):
    """Both sides stop at the first iteration within `GAP` of the least objective known."""
    clean, rng = datasets.photograph()[:512].mean(axis=2) / 255, np.random.default_rng(0)
    same, gradient = Identity(clean.shape), pylops.Gradient(clean.shape, kind="forward")
    variation = pyproximal.L21(2, 0.06 if blurred else 0.1)
    picture = Component(same, TV(1, variation.sigma))
    if blurred:
        bell = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
        blur = Convolve2D(clean.shape, np.outer(bell, bell) / bell.sum() ** 2, offset=(4, 4))
        y = blur @ clean + 0.004 * rng.standard_normal(clean.shape)
        y = np.where(rng.random(y.shape) < 0.2, rng.random(y.shape), y)
        problem = Problem(picture.through(blur) + Component(same, Lq(1)), y, beta=1e-4)
        misfit = pyproximal.L1(g=y.ravel())
    else:
        blur, y = same, clean + 0.1 * rng.standard_normal(clean.shape)
        problem, misfit = Problem(picture, y, beta=2), pyproximal.L2(b=y.ravel())

    def objective(x):
        return misfit(blur.matvec(x)) + variation(gradient.matvec(x))

    def ours(niter, callback=None):
        solver = SplitBregman(callbacks=callback and [Watching(callback)])
        return solver.solve(problem, niter=niter, tol=0, warn=False).signals["x1"].ravel()

    def theirs(tau, balance, niter, callback=None):
        """`balance` scales the gradient against the blur, which leaves the objective alone."""
        f, g, operator, norm = misfit, variation, gradient, 8
        if blurred:
            scaled = pyproximal.L21(2, variation.sigma / balance)
            f, g = pyproximal.Box(), pyproximal.VStack([misfit, scaled], nn=[y.size, 2 * y.size])
            operator, norm = pylops.VStack([blur, balance * gradient]), max(8 * balance**2, 1.05)
        steps = {"tau": tau, "mu": 0.99 / (tau * norm)}
        return PrimalDual(f, g, operator, y.ravel().copy(), **steps, niter=niter, callback=callback)

    target = (1 + GAP) * objective(ours(600))
    taus, balances = (
        ((0.13, 0.19, 0.27, 0.09), (0.35, 0.25, 0.5)) if blurred else ((0.1, 0.07, 0.14, 0.2), (1,))
    )
    settings = [partial(theirs, tau, balance) for balance in balances for tau in taus]
    count, _ = quickest(lambda x: objective(x) <= target, [ours], 600)
    their_count, best = quickest(lambda x: objective(x) <= target, settings, 3000)
    job = "deblurring under impulses" if blurred else "denoising"
    peer = f"`PrimalDual`, {their_count} iterations at τ = {best.args[0]}"
    job = f"`TV(1)`, {job}, {count} iterations"
    cells, *answers = row(job, peer, partial(ours, count), partial(best, their_count))
    assert max(map(objective, answers)) <= target
    return cells


def robust_pca(side=1000, rank=20):
    """`demix` stops by itself, and SPORCO at the first iteration that is as close to the truth."""
    rng = np.random.default_rng(0)
    low = rng.standard_normal((side, rank)) @ rng.standard_normal((rank, side))
    y = low + rng.uniform(-20, 20, low.shape) * (rng.random(low.shape) < 0.1)

    def ours():
        same = Identity(y.shape)
        return demix(y, Component(same, Schatten(0.5)), same).signals["x1"]

    def theirs(rho, growth, niter, callback=None):
        """With a target ratio near zero, SPORCO multiplies ρ by `growth` in every iteration."""
        growing = {"Period": 1, "AutoScaling": False, "Scaling": growth, "RsdlTarget": 1e-9}
        options = {"MaxMainIter": niter, "RelStopTol": 0, "RelaxParam": 1.0, "FastSolve": True}
        options |= {"rho": rho, "AutoRho": {"Enabled": True, "RsdlRatio": 1.01, **growing}}
        options["Callback"] = callback and (lambda solver: callback(solver.X))
        return RobustPCA(y, opt=RobustPCA.Options(options)).solve()[0]

    error = partial(datasets.relative_error, low)
    target = error(ours())
    settings = [
        partial(theirs, rho, growth) for rho in (0.005, 0.002, 0.01) for growth in (5, 4, 6, 3.2)
    ]
    count, best = quickest(lambda x: error(x) <= target, settings, 40)
    job = f"Robust PCA, {side}×{side}, rank {rank}, to {target:.0e}"
    peer = f"SPORCO, {count} iterations from ρ = {best.args[0]}, growing by {best.args[1]}"
    cells, *answers = row(job, peer, ours, partial(best, count))
    assert max(map(error, answers)) <= 1.01 * target
    return cells


def seismic(data):
    """Missing traces and bursts. FISTA is told the best of three weights."""
    gather, rng = np.load(data / "gather.npy").astype(float), np.random.default_rng(0)
    gather /= np.abs(gather).max()
    kept = np.sort(rng.permutation(len(gather))[: round(0.6 * len(gather))])
    waves = FFT2D(gather.shape, nffts=(128, 256), real=True).H
    y, pick = gather[kept], partial(pylops.Restriction, gather.shape, kept, axis=0)
    for trace, start in zip(rng.permutation(len(y))[:6], rng.integers(226, size=6), strict=True):
        y[trace, start : start + 30] += rng.standard_normal(30)
    both = pylops.HStack([pick(dtype=complex) @ waves, Identity(y.shape) / 1.5], dtype=complex)

    def theirs(eps):
        start = np.zeros(both.shape[1], complex)
        return fista(both, y.ravel(), start, niter=200, eps=eps, alpha=0.65)[0][: waves.shape[1]]

    def ours():
        return demix(y, pick() @ waves, Identity(y.shape)).coefficients["x1"]

    def error(coefficients):
        return datasets.relative_error(gather.ravel(), waves.matvec(coefficients.ravel()).real)

    eps = min((0.006, 0.02, 0.06), key=lambda eps: error(theirs(eps)))
    cells, *answers = row("A seismic gather", "`fista`", ours, partial(theirs, eps), rounds=7)
    for k, answer in enumerate(answers):
        cells[2 + k] += f", to {-20 * np.log10(error(answer)):.1f} dB"
    return cells


def cosmic_rays(data):
    frame = np.tile(np.load(data / "sky" / "broad.npy"), (6, 6))[:2048, :2048].copy()
    frame[tuple(np.random.default_rng(0).integers(2048, size=(2, 3000)))] += 20_000
    ours = partial(imaging.restore, frame, noise="cosmic-rays")
    return row("Cosmic rays, 4 megapixels", "astroscrappy", ours, partial(detect_cosmics, frame))[0]


def jobs(options):
    rows = [total_variation(False), total_variation(True), robust_pca()]
    if options.data and (options.data / "gather.npy").exists():
        rows += [seismic(options.data), cosmic_rays(options.data)]
    header = ["job", "peer", "lqopt (peak MB)", "the peer (peak MB)", "time ratio"]
    print_table("Whole jobs", header, rows)
