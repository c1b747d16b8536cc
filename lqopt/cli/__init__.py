"""The command line. Until the arguments are known to be good, it imports nothing numerical."""

import atexit
import gc
import signal
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from lqopt.cli.arguments import build_parser
from lqopt.cli.jobs import plan
from lqopt.cli.messages import UsageError, complain, describe, show_warning
from lqopt.cli.stopping import SIGNALLED, stoppable

__all__ = ["main"]

_FAILED, _MISUSED = 1, 2
_YOUNG_OBJECTS = 50_000
_FRAME_COMMANDS = ("demo", "restore", "upscale")  # `inpaint` may be given a recording.


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``lqopt`` on `argv`, by default the program's arguments, and return the exit code."""
    atexit.register(gc.freeze)  # Spares a last, slow search of Numba's many objects for cycles.
    parser = build_parser()
    try:
        with _collecting_seldom(), stoppable(), warnings.catch_warnings():
            warnings.showwarning = show_warning
            options = parser.parse_args(argv)
            if options.command is None:
                parser.print_help()
                return _MISUSED
            return 0 if _run(options) else _FAILED
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        complain("interrupted; only whole files were written")
        return SIGNALLED + signal.SIGINT
    except Exception as error:
        complain(describe(error))
        return _MISUSED if isinstance(error, UsageError) else _FAILED


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Imports and the compiler make many objects, and searching them for cycles takes seconds."""
    usual = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _run(options: Namespace) -> bool:
    """Return whether all went well."""
    jobs = [] if options.command == "demo" else plan(options)
    if options.command in _FRAME_COMMANDS:
        from lqopt.accelerators import head_start

        head_start.start()
    if options.command == "demo":
        from lqopt.cli.demo import run_demo

        run_demo(options)
        return True
    from lqopt.cli.batch import run_batch

    return run_batch(jobs, options)
