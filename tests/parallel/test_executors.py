import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lqopt.accelerators import threads
from lqopt.parallel.executors import ordered_map, watching


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_without_an_executor_calls_run_lazily_in_this_thread():
    results = ordered_map(lambda i: (i, threading.get_ident()), itertools.count())
    assert list(itertools.islice(results, 3)) == [(i, threading.get_ident()) for i in range(3)]


def test_results_keep_their_order_when_a_later_task_ends_first():
    second_done = threading.Event()

    def task(i):
        assert i == 1 or second_done.wait(30)
        second_done.set()
        return i

    with ThreadPoolExecutor(2) as pool:
        assert list(ordered_map(task, range(9), pool)) == list(range(9))


def test_two_items_for_each_worker_are_in_flight():
    items = itertools.count()
    with ThreadPoolExecutor(3) as pool:
        assert list(itertools.islice(ordered_map(abs, items, pool), 10)) == list(range(10))
    assert next(items) == 9 + 2 * 3


def test_more_items_are_in_flight_once_there_are_more_workers():
    items = itertools.count()
    with ThreadPoolExecutor(1) as pool:
        results = ordered_map(abs, items, pool)
        next(results)
        pool._max_workers = 5
        assert list(itertools.islice(results, 9)) == list(range(1, 10))
    assert next(items) == 9 + 2 * 5


def test_maps_that_overlap_leave_blas_as_they_found_it():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def first(_):
        first_began.set()
        assert second_began.wait(30)

    def second(_):
        second_began.set()
        assert first_ended.wait(30)

    before = blas_threads()
    with ThreadPoolExecutor(3) as pool:
        caller = pool.submit(list, ordered_map(first, [0], pool))
        caller.add_done_callback(lambda _: first_ended.set())
        assert first_began.wait(30)
        list(ordered_map(second, [0], pool))
    assert blas_threads() == before


def test_tasks_get_one_thread_and_the_caller_keeps_its_own(monkeypatch):
    monkeypatch.setattr(threads, "_available", lambda: 4)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = blas_threads()
        seen = list(ordered_map(lambda _: (threads.thread_count(), blas_threads()), range(6), pool))
        assert blas_threads() == before
    assert all(count == 1 and blas <= {1} for count, blas in seen)
    assert threads.thread_count() == 4


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_cancels_the_tasks_that_have_not_begun(failure):
    begun, release = [], threading.Event()

    def items():
        yield from range(3)
        raise failure

    class OneOfTwo(ThreadPoolExecutor):
        def submit(self, task):
            return only.submit(task)

    def task(i):
        begun.append(i)
        release.wait(30)

    with ThreadPoolExecutor(1) as only:
        with pytest.raises(failure):
            list(ordered_map(task, items(), OneOfTwo(2)))
        release.set()
    assert set(begun) <= {0}


def test_the_error_of_a_task_reaches_the_caller():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda i: 1 / i, [2, 1, 0, 3], pool))


def test_a_watcher_hears_of_each_result_while_it_watches():
    heard = []
    with watching(lambda *progress: heard.append(progress)):
        list(ordered_map(abs, iter([5, 6]), total=2))
    list(ordered_map(abs, [7], total=1))
    assert heard == [(1, 2), (2, 2)]


def test_a_number_of_workers_is_not_an_executor():
    with pytest.raises(TypeError, match="Executor, not int"):
        list(ordered_map(abs, [1], 4))
