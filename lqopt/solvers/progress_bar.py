"""A progress bar that counts the iterations of every run within a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

DELAY = 2.0  # Seconds before the bar appears, so that quick runs print nothing.

_bar: ContextVar[Any] = ContextVar("progress_bar", default=None)


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[None]:
    """Draw a bar on standard error, unless it is not `shown` or an outer block draws one."""
    if not shown or _bar.get() is not None:
        yield
        return
    with tqdm(desc=label, delay=DELAY, leave=False, unit=" iterations") as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def count_iterations(done: int, solver: str, remaining: int) -> None:
    """Advance the bar, if there is one. It gets an end if it belongs to this `solver` alone."""
    if (bar := _bar.get()) is not None:
        if bar.desc == solver:
            bar.total = bar.n + done + remaining
        bar.update(done)
