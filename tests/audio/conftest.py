from functools import cache

import numpy as np
import pytest

from lqopt.datasets import music


@pytest.fixture(scope="session")
def tune():
    """Return a function from duration and rate to read-only music."""

    @cache
    def make(duration=2.0, rate=16000, seed=0):
        sound = music(duration, rate, seed=seed)
        sound.flags.writeable = False
        return sound

    return make


@pytest.fixture(scope="session")
def sdr():
    def measure(clean, estimate):
        return 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(clean - estimate))

    return measure
