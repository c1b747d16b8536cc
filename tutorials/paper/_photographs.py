"""The protocol of Figures 4 to 6 and Table I. Like the paper, it picks μ by the truth."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from _common import spread
from PIL import Image
from pylops import Identity
from pylops.signalprocessing import DCT
from pylops.utils.metrics import psnr

from lqopt import (
    Component,
    Continuation,
    FourBlockADMM,
    L2q,
    Lq,
    Problem,
    ProximalBCD,
    StandardADMM,
    datasets,
)

MUS = np.logspace(-1.5, 1, 15)
BETA, ITERATIONS = 1e-6, 300
SOLVERS = {
    "JP": StandardADMM(),
    "YALL1": StandardADMM(),
    "BCD": ProximalBCD(continuation=Continuation(start=1000)),
    "ADMM": FourBlockADMM(rho=6, rho_start=1, continuation=Continuation(start=1000)),
}


def photograph(given, name, side, size=None):
    """Read `name` from ``--data``, resized to any `size`, or else return the bundled sample.

    Without ``--full`` the sample is a square of this `side`, cut from the face.
    """
    if given.data is None:
        sample, top, left = datasets.photograph(), 255 - side // 2, 264 - side // 2
        return sample if given.full else sample[top : top + side, left : left + side]
    path = Path(given.data, name)
    if not path.is_file():
        raise SystemExit(f"{path} is missing; docs/paper.md lists what --data must hold")
    with Image.open(path) as picture:
        return np.array(picture.convert("RGB").resize(size or picture.size))


@dataclass(frozen=True)
class Scene:
    """A photograph with 30 % of its pixels hit, and whether its channels are recovered jointly."""

    clean: np.ndarray
    damaged: np.ndarray
    joint: bool

    @classmethod
    def of(cls, clean, *, salt=1.0, joint=True):
        """Make the share `salt` of the hit pixels white, and the others black."""
        damaged, _ = datasets.salt_and_pepper(clean, 0.3, salt=salt, per_channel=False, seed=0)
        return cls(clean, damaged, joint)

    def problem(self, q, mu=1.0):
        """Return the paper's model: a 1-D DCT of the stacked columns, plus spikes."""
        y = self.damaged.swapaxes(0, 1).reshape(-1, 3).astype(np.float32)
        penalty = L2q if self.joint else Lq
        picture = Component(DCT(len(y)).H, penalty(q[0], sigma=mu), name="picture")
        spikes = Component(Identity(len(y)), penalty(q[1]), name="spikes")
        return Problem(picture + spikes, y, beta=BETA)

    @cached_property
    def start(self):
        """The ℓ1 answer with μ = 1: the paper's JP, and its start for BCD and ADMM."""
        return SOLVERS["JP"].solve(self.problem((1, 1)), niter=ITERATIONS, warn=False)

    def solve(self, method, q, mu):
        """Run one method for the paper's budget."""
        if method == "JP":
            return self.judge(self.start, 1.0)
        x0 = None if method == "YALL1" else self.start.coefficients
        result = SOLVERS[method].solve(self.problem(q, mu), x0, niter=ITERATIONS, warn=False)
        return self.judge(result, mu)

    def judge(self, result, mu):
        """Compare a result with the clean photograph."""
        height, width, _ = self.clean.shape
        image = result.signals["picture"].reshape(width, height, 3).swapaxes(0, 1)
        clean = self.clean.astype(float)
        return Outcome(
            np.clip(image, 0, 255).round().astype(np.uint8),
            mu,
            datasets.relative_error(clean, image),
            psnr(clean, image, xmax=image.max(), xmin=0),
            psnr(clean, np.clip(image, 0, 255), xmax=255, xmin=0),
        )


@dataclass(frozen=True)
class Outcome:
    """A restored image. The paper's `psnr` takes its peak from that image, the usual one is 255."""

    image: np.ndarray
    mu: float
    error: float
    psnr: float
    usual_psnr: float


def best_outcomes(scene, cases, exhaustive, executor=None):
    """Return the outcome at the best μ for each (method, q) of `cases`."""
    _ = scene.start  # Found once, and sent to the workers with the scene.
    return spread(_best_outcome, [(scene, *case, exhaustive) for case in cases], executor)


def _best_outcome(scene, method, q, exhaustive):
    """Try all of `MUS`, or walk along them from a guess until both neighbours are worse."""
    outcome = cache(lambda place: scene.solve(method, q, MUS[place]))
    places = range(len(MUS))
    here, last = int(np.abs(np.log(MUS / (0.45 * 100 ** (q[1] - q[0])))).argmin()), None
    while here != last:
        near = places if exhaustive else places[max(here - 1, 0) : here + 2]
        here, last = min(near, key=lambda place: outcome(place).error), here
    return outcome(here)


def name(method, q):
    """Return the label of a case."""
    return method if q == (1, 1) else f"{method}, q = ({q[0]}, {q[1]})"


def show_images(rows):
    """Draw rows of (title, image)."""
    height, width, _ = rows[0][0][1].shape
    size = (2.6 * len(rows[0]), (2.6 * height / width + 0.45) * len(rows))
    _, axes = plt.subplots(
        len(rows), len(rows[0]), figsize=size, squeeze=False, layout="constrained"
    )
    for ax, (title, image) in zip(axes.flat, (panel for row in rows for panel in row), strict=True):
        ax.imshow(image)
        ax.set_title(title, fontsize="medium")
        ax.set_axis_off()


def panel(case, outcome):
    """Return the (title, image) of an outcome."""
    return f"{name(*case)}\nRelErr {outcome.error:.3f}, {outcome.psnr:.2f} dB", outcome.image
