"""The executors behind ``--jobs`` and ``--scheduler``."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from lqopt.cli.messages import UsageError, complain, show_warning


def open_executor(options: Namespace) -> AbstractContextManager[Executor | None]:
    """Return a context with the executor that the options ask for, if any."""
    if options.scheduler:
        return _cluster(options.scheduler)
    return _Processes(options.jobs) if options.jobs > 1 else nullcontext()


class _Processes(ProcessPoolExecutor):
    """A pool whose workers leave Ctrl-C to this process, and end at once when it gives up."""

    def __init__(self, count: int) -> None:
        # Forking a process that has threads is not safe, and spawning works on every system.
        super().__init__(count, multiprocessing.get_context("spawn"), _prepare_worker)

    def submit(self, *arguments: Any, **keywords: Any) -> Future[Any]:
        with _deaf_to_ctrl_c():
            return super().submit(*arguments, **keywords)

    def __exit__(self, *exception: object) -> None:
        for process in list(self._processes.values()):
            process.kill()
        self.shutdown(cancel_futures=True)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Hold back Ctrl-C in this thread. A worker started meanwhile holds it back from birth."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.showwarning = show_warning
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # What matters is raised too.
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address} ({error})") from error
    with client:
        if not client.nthreads():
            complain(f"the scheduler at {address} has no workers yet; waiting for one")
            client.wait_for_workers(1)
        yield client.get_executor()
