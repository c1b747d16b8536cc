"""Timing methods side by side, and printing the result."""

import statistics
import time
import tracemalloc
from typing import Any, NamedTuple


class Timing(NamedTuple):
    """The median seconds of a call, the most megabytes that it held at once, and its result."""

    seconds: float
    megabytes: float
    result: Any


def race(methods, rounds=7):
    """Time the callables in `methods` in turns, so that all meet the same state of the machine.

    A call beforehand compiles each, and another, untimed because tracing is slow, gives its memory.
    """
    results = {name: method() for name, method in methods.items()}
    peaks = {name: peak_megabytes(method) for name, method in methods.items()}
    seconds = {name: [] for name in methods}
    for _ in range(rounds):
        for name, method in methods.items():
            start = time.perf_counter()
            method()
            seconds[name].append(time.perf_counter() - start)
    return {n: Timing(statistics.median(seconds[n]), peaks[n], results[n]) for n in methods}


def peak_megabytes(method):
    """Return the peak of what Python, NumPy and Numba allocate during one call."""
    tracemalloc.start()
    try:
        method()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(seconds):
    """Return a time with three digits and a fitting unit."""
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def print_table(title, header, rows):
    """Print a Markdown table under a heading."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
