"""Independent tasks on any `concurrent.futures.Executor`: threads, processes or Dask."""

import os
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS beside NumPy's, for `_blas` to find)
from threadpoolctl import ThreadpoolController

from lqopt.kernels.threads import limit_threads

Item = TypeVar("Item")
Output = TypeVar("Output")

# One task to run and one to follow it, so that no worker waits for the caller.
_TASKS_PER_WORKER = 2

_watcher: ContextVar[Callable[[int, int], None] | None] = ContextVar("watcher", default=None)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # Finding the libraries is slow.


def _serial_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread. If it is already, that may be another caller's limit, which we
    must not put back after that caller has lifted it."""
    threaded = any(library.num_threads > 1 for library in _blas().lib_controllers)
    return _blas().limit(limits=1) if threaded else nullcontext()


@dataclass(frozen=True, eq=False, repr=False)
class _Task(Generic[Item, Output]):
    """One call on one thread. It hides its item from Dask, which takes tuples and lists apart."""

    function: Callable[[Item], Output]
    item: Item

    def __call__(self) -> Output:
        with limit_threads(1), _serial_blas():
            return self.function(self.item)

    def __dask_tokenize__(self) -> str:
        """Spare Dask from hashing the data, and from merging tasks that look alike."""
        return uuid.uuid4().hex


def _worker_count(executor: Any) -> int:
    """Count the tasks that can run at once, which the Executor interface does not tell."""
    if hasattr(executor, "_max_workers"):
        return executor._max_workers
    dask_threads: dict[str, int] = getattr(getattr(executor, "_client", None), "nthreads", dict)()
    return sum(dask_threads.values()) or os.cpu_count() or 1


def ordered_map(
    function: Callable[[Item], Output],
    items: Iterable[Item],
    executor: Executor | None = None,
    *,
    total: int | None = None,
) -> Generator[Output, None, None]:
    """Yield ``function(item)`` for each item, in order.

    Parameters
    ----------
    function : callable
        For processes and Dask it must pickle, as must the items and the results.
    items : iterable
        Read lazily: at most two items for each worker are in flight.
    executor : concurrent.futures.Executor, optional
        Where to run, such as Dask's ``client.get_executor()``. Each task gets one thread, in
        lqopt's kernels and in BLAS. By default the calls run here, one by one, on all threads.
    total : int, optional
        How many items there are. Given this, progress is told to whoever is `watching`.

    Notes
    -----
    Tasks that have not begun are cancelled when one fails, on Ctrl-C, and when the generator is
    closed. The executor stays open.
    """
    watcher = _watcher.get()
    with closing(_outputs(function, items, executor)) as outputs:
        for done, output in enumerate(outputs, 1):
            if watcher and total:
                watcher(done, total)
            yield output


@contextmanager
def watching(watcher: Callable[[int, int], None] | None) -> Iterator[None]:
    """Have each `ordered_map` within the block call ``watcher(done, total)`` as it advances."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def _outputs(
    function: Callable[[Item], Output], items: Iterable[Item], executor: Executor | None
) -> Generator[Output, None, None]:
    if executor is None:
        yield from map(function, items)
        return
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}"
        )
    pending: deque[Future[Output]] = deque()
    limit = 1
    try:
        # OpenBLAS has one setting for the process, which must outlast every worker thread's task.
        with _serial_blas():
            for count, item in enumerate(items):
                if count % limit == 0:  # Now and then, since a cluster grows and shrinks.
                    limit = _TASKS_PER_WORKER * _worker_count(executor)
                pending.append(executor.submit(_Task(function, item)))
                while len(pending) >= limit:
                    yield _take_oldest(pending)
            while pending:
                yield _take_oldest(pending)
    finally:
        for future in pending:
            future.cancel()


def _take_oldest(pending: deque[Future[Output]]) -> Output:
    output = pending[0].result()  # It stays in the queue meanwhile, to be cancelled on Ctrl-C.
    pending.popleft()
    return output
