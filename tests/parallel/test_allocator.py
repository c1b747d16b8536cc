"""Tasks reuse freed memory in a process that starts as a Dask worker does."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="glibc's own setting")

PROGRAM = """
import os, resource, sys
from concurrent.futures import ThreadPoolExecutor
from lqopt.parallel.executors import ordered_map

def page_faults(_):
    start = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(200):
        bytearray(b"x") * (1 << 20)
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - start

os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"
with ThreadPoolExecutor(1) as pool:
    print(*ordered_map(page_faults, [0], pool), page_faults(0))
"""
PAGES = 200 * (1 << 20) // os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 0


def faults_within_and_after(**variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MALLOC_")} | variables
    return map(
        int, subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment).split()
    )


def test_a_task_reuses_memory_and_then_the_workers_setting_is_back():
    within, after = faults_within_and_after(MALLOC_TRIM_THRESHOLD_="65536")
    assert within < PAGES / 10 < PAGES / 2 < after


def test_a_variable_set_after_the_start_changes_nothing():
    assert max(faults_within_and_after()) < PAGES / 10
