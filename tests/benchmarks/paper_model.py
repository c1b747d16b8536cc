"""The paper's own model and settings on its photograph, with 30 % of the pixels white.

python -m tests.benchmarks.paper_model --data DIR
"""

import argparse
import time
from pathlib import Path

import numpy as np
from PIL import Image
from pylops import Identity
from pylops.signalprocessing import DCT
from pylops.utils.metrics import psnr

from lqopt import (
    Component,
    Continuation,
    FourBlockADMM,
    L2q,
    Problem,
    ProximalBCD,
    StandardADMM,
    datasets,
)
from tests.benchmarks.timing import duration, print_table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with turtle.png")
    clean = np.array(Image.open(parser.parse_args().data / "turtle.png").convert("RGB"))
    y, _ = datasets.salt_and_pepper(clean, 0.3, salt=1, per_channel=False, seed=0)
    shape, rows = clean.shape[:2], []

    def run(name, solver, q, mu, start=None):
        picture = Component(DCT(shape).H, L2q(q[0], mu), name="picture")
        problem = Problem(picture + Component(Identity(shape), L2q(q[1])), y, beta=0.1)
        solver.solve(problem, start, niter=1, warn=False)  # Compiles.
        began = time.perf_counter()
        result = solver.solve(problem, start, niter=300, warn=False)
        seconds = time.perf_counter() - began
        restored = result.signals["picture"].clip(0, 255)
        rows.append([name, f"{psnr(clean.astype(float), restored, 255, 0):.2f}", duration(seconds)])
        return result

    start = run("ℓ1 start, μ = 1", StandardADMM(), (1, 1), 1.0)
    for solver in (ProximalBCD, FourBlockADMM):
        run(
            f"`{solver.__name__}`",
            solver(continuation=Continuation(1000)),
            (0.7, 0.4),
            0.108,
            start,
        )
    print_table("The paper's settings on the turtle", ["solver", "dB", "300 iterations"], rows)


if __name__ == "__main__":
    main()
