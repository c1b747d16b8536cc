"""Independent tasks on any `concurrent.futures.Executor`: threads, processes or Dask."""

import os
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from lqopt.accelerators.blas import serial_blas
from lqopt.accelerators.threads import limit_threads, thread_count
from lqopt.parallel.allocator import reusing_memory

Item = TypeVar("Item")
Output = TypeVar("Output")

# One task to run and one to follow it, so that no worker waits for the caller.
_TASKS_PER_WORKER = 2

_watcher: ContextVar[Callable[[int, int], None] | None] = ContextVar("watcher", default=None)


@dataclass(frozen=True, eq=False, repr=False)
class _Task(Generic[Item, Output]):
    """One call on one thread. It hides its item from Dask, which takes tuples and lists apart."""

    function: Callable[[Item], Output]
    item: Item

    def __call__(self) -> Output:
        with limit_threads(1), serial_blas(), reusing_memory():
            return self.function(self.item)

    def __dask_tokenize__(self) -> str:
        """Spare Dask from hashing the data, and from merging tasks that look alike."""
        return uuid.uuid4().hex


class ExecutorLost(CancelledError):
    """The tasks will not finish, because the executor has gone away."""

    def __str__(self) -> str:
        return "the cluster or pool went away before the work was done"


@contextmanager
def _noticing_loss(executor: Any) -> Iterator[None]:
    """Give one error for all the ways in which Dask's client reports a lost scheduler."""
    try:
        yield
    except Exception as error:
        client = getattr(executor, "_client", None)
        cut_off = type(error).__name__ == "CommClosedError" or (
            client and client.status != "running"
        )
        if cut_off or isinstance(error, CancelledError):
            raise ExecutorLost from error
        raise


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
def executor_or_threads(executor: Executor | None, tasks: int) -> Iterator[Executor | None]:
    """Yield `executor`, or else a pool of this machine's threads if `tasks` keep it busy.

    Whole tasks share threads better than kernels do, since much of a task is not in a kernel.
    """
    if executor is not None or not 1 < thread_count() <= tasks:
        yield executor
        return
    with ThreadPoolExecutor(thread_count()) as pool:
        yield pool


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
        with serial_blas(), _noticing_loss(executor):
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
