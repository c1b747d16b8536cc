"""The demo: damage the sample photograph, restore it, and draw both."""

import itertools
import os
import tempfile
import time
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from pylops.utils.metrics import psnr

from lqopt import imaging
from lqopt.arrays import Array
from lqopt.cli.messages import say
from lqopt.datasets.images import photograph, salt_and_pepper
from lqopt.io.atomic import Staging, refuse_existing, save_figure
from lqopt.io.formats import FIGURES, format_to_write
from lqopt.plotting.reports import Panel, image_report

_DENSITY = 0.3
_WARM_UP_SIDE = 96


def run_demo(options: Namespace) -> None:
    """Print both PSNRs and the time, and save the picture."""
    path = options.output or _free_name(options.force)
    format_to_write(path, FIGURES)
    if not options.force:
        refuse_existing(path)
    with Staging(replace=options.force) as staging:
        draft = staging.reserve(path)
        clean = photograph()
        damaged, _ = salt_and_pepper(clean, _DENSITY, seed=0)
        before = f"damaged: PSNR {_psnr(clean, damaged):.1f} dB"
        say(f"{before}, with {_DENSITY:.0%} of the samples turned to salt and pepper")
        say("loading the kernels, which are compiled the first time ...")
        import_module("matplotlib.figure")  # The slowest kernel is being compiled meanwhile.
        imaging.restore(damaged[:_WARM_UP_SIDE, :_WARM_UP_SIDE])
        start = time.perf_counter()
        result = imaging.restore(damaged)
        seconds = time.perf_counter() - start
        after = f"restored: PSNR {_psnr(clean, result.restored):.1f} dB"
        say(f"{after}, in {seconds:.2f} s and with no hint of where the damage is")
        panels = [Panel(before, damaged), Panel(after, result.restored)]
        figure = image_report(panels, result.mask, result.history, ["lqopt demo", *result.notes])
        save_figure(draft, figure)
        staging.publish()
    say(f"saved {path}")


def _psnr(clean: Array, image: Array) -> float:
    return psnr(clean.astype(float), image.astype(float), xmax=255.0, xmin=0.0)


def _free_name(force: bool) -> Path:
    """Name a picture that replaces none, here or else in the temporary folder."""
    folder = Path() if os.access(os.curdir, os.W_OK) else Path(tempfile.gettempdir())
    numbered = (folder / f"lqopt-demo-{number}.png" for number in itertools.count(2))
    names = itertools.chain([folder / "lqopt-demo.png"], numbered)
    return next(name for name in names if force or not name.exists())
