"""What all the experiments share: their options, their workers, and their tables and maps."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

from lqopt import limit_threads

_SIZES = {
    "draws": "random problems at each point",
    "exponents": "values of each q, from 0 to 1",
    "weights": "values of μ",
    "stride": "step between sparsities",
}


def options(description, *, photographs=False, **sizes):
    """Read the command line. Each of the `sizes` is an option, given as (quick, full)."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help="run the paper's size on all cores")
    for name, (quick, full) in sizes.items():
        text = f"{_SIZES[name]}: {quick}, or {full} with --full"
        parser.add_argument(f"--{name}", type=_positive, metavar="N", help=text)
    if photographs:
        text = "folder with turtle.png and kodak/kodimNN.png; by default the bundled sample is used"
        parser.add_argument("--data", metavar="DIR", help=text)
    given = parser.parse_args()
    for name, (quick, full) in sizes.items():
        setattr(given, name, getattr(given, name) or (full if given.full else quick))
    return given


def _positive(text):
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number, at least 1, not {text!r}")
    return int(text)


def workers(given):
    """Return a context that gives an executor on all cores for ``--full``, and otherwise None."""
    return ProcessPoolExecutor() if given.full else nullcontext()


def spread(function, tasks, executor=None):
    """Return ``function(*task)`` for each task, in order, from any executor."""
    if executor is None:
        return [function(*task) for task in tasks]
    return list(executor.map(partial(_on_one_thread, function), tasks))


def _on_one_thread(function, task):
    with limit_threads(1), threadpool_limits(1):
        return function(*task)


def print_table(header, rows):
    """Print a Markdown table whose columns line up."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")
    print()


def show_maps(maps, label, best):
    """Print and draw a value over q₁ (rows) and q₂ for each method. `best` is min or max."""
    figure, axes = plt.subplots(
        1, len(maps), figsize=(3.4 * len(maps) + 1, 3.5), sharey=True, layout="constrained"
    )
    low, high = np.min(list(maps.values())), np.max(list(maps.values()))
    for ax, (method, values) in zip(axes, maps.items(), strict=True):
        qs = np.linspace(0, 1, len(values))
        print_table(
            [f"{method}, q₁ \\ q₂", *(f"{q:.2g}" for q in qs)],
            [[f"{q:.2g}", *(f"{v:.2f}" for v in row)] for q, row in zip(qs, values, strict=True)],
        )
        colours = "viridis" if best is max else "viridis_r"
        mesh = ax.pcolormesh(qs, qs, values, vmin=low, vmax=high, cmap=colours)
        row, column = best(np.ndindex(values.shape), key=values.__getitem__)
        ax.plot(qs[column], qs[row], "k*")
        ax.set(title=f"{method}, best {values[row, column]:.1f} dB", xlabel="$q_2$")
    axes[0].set_ylabel("$q_1$")
    figure.colorbar(mesh, ax=axes, label=label)
