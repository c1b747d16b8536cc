"""Capping the threads of work whose every task holds much memory."""

from contextlib import AbstractContextManager

from lqopt.accelerators.threads import limit_threads, thread_count


def at_most_threads(count: int) -> AbstractContextManager[None]:
    """Like `limit_threads`, but never raise a limit that the caller has set."""
    return limit_threads(min(thread_count(), count))
