"""Compiling the block frames' kernel on a second core, while a command imports everything else."""

import multiprocessing
import signal
import sys
import threading

import numpy as np

from lqopt.accelerators import block_step, jit
from lqopt.accelerators.block_shrink import Rule
from lqopt.accelerators.block_step import Band, Extension, Plan, workspace
from lqopt.accelerators.threads import thread_count


def start() -> None:
    """Fill the cache from a child process, if it is empty and a fork is safe."""
    safe = sys.platform == "linux" and threading.active_count() == 1
    if safe and thread_count() > 1 and jit.is_uncached(block_step.sweep):
        child = multiprocessing.get_context("fork").Process(target=_in_child, daemon=True)
        try:
            child.start()
        except OSError:
            return
        jit.load_after(block_step.sweep, child.join)


def compile_block_step() -> None:
    """Run the step on a band with no blocks, whose types are those of the image recipes."""
    line, table, cube = (np.ones((2,) * ndim, np.float32) for ndim in (1, 2, 3))
    axis, nowhere = Extension(np.arange(2), line, line), np.zeros((2, 2), bool)
    plan = Plan(table, 1, table, table, axis, axis)
    rule = Rule(cube, cube, 0.0, table.astype(np.uint32), table)
    band = Band.of(plan, 2, nowhere, 0, 2)
    block_step.sweep(band, cube, cube.copy(), plan, rule, None, *workspace(plan, 2))


def _in_child() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    compile_block_step()
