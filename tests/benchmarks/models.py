"""`demix` on models of several kinds, beside references that know the truth; and how it grows."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import pylops
from pylops import Identity
from pylops.signalprocessing import DCT, Convolve1D, Convolve2D

from lqopt import TV, Component, Lq, Problem, Schatten, SplitBregman, datasets, demix
from tests.benchmarks.timing import duration, print_table


def snr(truth, estimate):
    return -20 * np.log10(max(datasets.relative_error(truth, estimate), 1e-6))


def spikes(rng, size, count):
    x = np.zeros(size)
    x[rng.choice(size - 1, count, replace=False)] = rng.uniform(1, 3, count)
    return x * rng.choice([-1, 1], size)


def echo(size):
    t = np.linspace(-4, 4, 33)
    return Convolve1D(size, (1 - t**2) * np.exp(-(t**2) / 2), offset=16)


def sparse_case(operator, count, rng):
    size = operator.shape[0]
    x, outliers = spikes(rng, size, count), 2 * spikes(rng, size, count)
    clean = operator @ x
    y = clean + outliers + 0.05 * rng.standard_normal(size)
    columns = operator.todense()[:, x != 0]
    told = columns @ np.linalg.lstsq(columns[outliers == 0], y[outliers == 0])[0]
    return snr(clean, demix(y, operator, Identity(size)).signals["x1"]), snr(clean, told)


def photograph_case(impulses, prior, rng):
    clean = datasets.photograph()[64:320:2, 128:384:2].mean(axis=2) / 255
    same, hump = Identity(clean.shape), np.hanning(9)[1:-1] / 4
    blur = Convolve2D(clean.shape, np.outer(hump, hump), offset=(3, 3)) if impulses else same
    y = blur @ clean + (0.005 if impulses else 0.05) * rng.standard_normal(clean.shape)
    y = np.where(rng.random(y.shape) < impulses, rng.random(y.shape), y)

    def convex(weight):
        model = Component(same, TV(1, weight)).through(blur)
        model, beta = (model + Component(same, Lq(1)), 1e-4) if impulses else (model, 0.3)
        result = SplitBregman().solve(Problem(model, y, beta=beta), niter=150, warn=False)
        return snr(clean, result.signals["x1"])

    basis = same if prior == "tv" else DCT(clean.shape).H
    part = Component(same, TV(1)).through(blur) if prior == "tv" else blur @ basis
    found = basis @ demix(y, part, *[same] * bool(impulses)).coefficients["x1"]
    return snr(clean, found), max(map(convex, np.geomspace(0.02, 0.64, 6)))


ROWS = {
    "10 echoes of a Ricker wavelet, 10 outliers": lambda rng: sparse_case(echo(300), 10, rng),
    "6 steps, 6 outliers": lambda rng: sparse_case(pylops.CausalIntegration(300), 6, rng),
    "Denoising, `TV(1)`": lambda rng: photograph_case(0, "tv", rng),
    "Deblurring under 40 % impulses, `TV(1)`": lambda rng: photograph_case(0.4, "tv", rng),
    "Deblurring under 20 % impulses, a bare DCT": lambda rng: photograph_case(0.2, "dct", rng),
}


def quality(options):
    rows = []
    for name, case in ROWS.items():
        draws = 10 if "outliers" in name else 1
        scores = [case(np.random.default_rng([options.seed, n])) for n in range(draws)]
        rows.append([name, *(f"{score:.1f}" for score in np.mean(scores, axis=0))])
    print_table("SNR in dB", ["problem", "`demix`", "reference"], rows)


def growing(kind, scale, rng):
    """Return the arguments of `demix` for about `scale` times the usual number of samples."""
    if kind == "convolution":
        size = 2000 * scale
        y = echo(size) @ spikes(rng, size, size // 30) + spikes(rng, size, size // 30)
        return y + 0.05 * rng.standard_normal(size), echo(size), Identity(size)
    side = round((160 if kind == "TV" else 316) * scale**0.5)
    same = Identity((side, side))
    if kind == "TV":
        clean = datasets.photograph()[:side, :side].mean(axis=2) / 255
        return clean + 0.05 * rng.standard_normal(clean.shape), Component(same, TV(1))
    low = rng.standard_normal((side, 20)) @ rng.standard_normal((20, side))
    y = low + rng.uniform(-20, 20, low.shape) * (rng.random(low.shape) < 0.1)
    return y, Component(same, Schatten(0.5)), same


def growth(options):
    rows = []
    for kind in ("convolution", "TV", "Schatten"):
        times, peaks = [], []
        for scale in (1, 1, 10):  # The first run compiles.
            arguments = growing(kind, scale, np.random.default_rng(options.seed))
            start = time.perf_counter()
            demix(*arguments)
            times.append(time.perf_counter() - start)
            tracemalloc.start()
            demix(*arguments)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        ratios = (f"{figures[2] / figures[1]:.1f}" for figures in (times, peaks))
        rows.append([kind, *map(duration, times[1:]), *ratios])
    header = ["model", "usual size", "ten times", "time ratio", "memory ratio"]
    print_table("Growth", header, rows)


def main():
    cases = {"quality": quality, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not used: the problems are drawn")
    parser.add_argument("--only", choices=cases)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in [options.only] if options.only else cases:
        cases[name](options)


if __name__ == "__main__":
    main()
