"""Clicks, crackle and edit points, and the drums among them."""

import numpy as np
import pytest
import scipy.signal

from lqopt import audio
from lqopt.audio.bursts import BurstShrinkage
from lqopt.datasets import add_clicks

RATE = 44100
TIME = np.arange(200) / RATE
SHAPES = {
    "ringing": np.sin(2 * np.pi * 4000 * TIME) * np.exp(-TIME / 0.0004),
    "with a tail": np.exp(-TIME / 0.0005),
    "dull": np.diff(np.exp(-(((TIME - 0.0004) / 0.0001) ** 2)), prepend=0) * 5,
}


def crackle(length, shape, per_second, size):
    rng, spikes = np.random.default_rng(0), np.zeros(length)
    places = rng.integers(500, length - 500, per_second * length // RATE)
    spikes[places] = size * rng.laplace(size=len(places))
    return scipy.signal.lfilter(shape, 1, spikes)


@pytest.mark.parametrize(("rate", "gain"), [(8000, 8), (44100, 10), (192000, 10)])
def test_declick_replaces_clicks_and_little_else(tune, sdr, rate, gain):
    clean = tune(1.5, rate)
    damaged = add_clicks(clean, rate, seed=1)
    result = audio.declick(damaged, rate)
    assert sdr(clean, result.restored) > sdr(clean, damaged) + gain
    assert result.mask.sum() < 2 * np.count_nonzero(damaged != clean)
    assert np.array_equal(result.restored[~result.mask], damaged[~result.mask])


@pytest.mark.parametrize("size", [0.01, 100])
def test_a_lone_click_is_found_whether_faint_or_huge(tune, sdr, size):
    clean = tune(1.5, 44100)
    damaged = clean + size * (np.arange(len(clean)) == 20_000)
    result = audio.declick(damaged, 44100)
    assert result.mask[20_000]
    assert abs(result.restored - clean).max() < 2e-3


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("per_second", "size", "gain"), [(10, 0.2, 4), (100, 0.02, 2)])
def test_crackle_of_each_shape_is_removed(tune, sdr, shape, per_second, size, gain):
    clean = tune(1.5, RATE)
    damaged = clean + crackle(len(clean), SHAPES[shape], per_second, size)
    assert sdr(clean, audio.declick(damaged, RATE).restored) > sdr(clean, damaged) + gain


def test_drums_keep_their_attacks_among_faint_crackle(sdr):
    time, rng = np.arange(RATE // 4) / RATE, np.random.default_rng(0)
    skin = np.cos(2 * np.pi * 180 * time) * np.exp(-time / 0.05)
    hits = [skin + rng.standard_normal(len(time)) * np.exp(-time / 0.003) for _ in range(6)]
    clean = 0.3 * np.concatenate(hits) + 1e-4 * rng.standard_normal(6 * len(time))
    damaged = clean + crackle(len(clean), SHAPES["ringing"], 20, 0.01)
    assert sdr(clean, audio.declick(damaged, RATE).restored) > sdr(clean, damaged) + 3


def test_steps_at_edit_points_are_smoothed(tune):
    edited = np.concatenate([tune(1.5, RATE)[k * 9000 :][:7000] for k in range(1, 7)])
    joins = 7000 * np.arange(1, 6)[:, None] + np.arange(-8, 8)
    before, after = (np.diff(x, 2)[joins] for x in (edited, audio.declick(edited, RATE).restored))
    shares = np.linalg.norm(after, axis=1) / np.linalg.norm(before, axis=1)
    assert np.delete(shares, 1).max() < 0.2  # The second falls within a drum hit.


def test_more_strength_takes_more(tune):
    clean = tune(1.5, RATE)
    damaged = clean + crackle(len(clean), SHAPES["dull"], 100, 0.001)
    weak, strong = (audio.declick(damaged, RATE, strength=s).mask.sum() for s in (0.3, 3))
    assert weak < strong


def test_burst_shrinkage_keeps_what_is_loud_on_its_support_and_what_is_free():
    values, places = np.tile([1.0, -1.0], 30) * np.repeat([5, 1e-3, 5], 20), np.arange(60)
    shrunk = BurstShrinkage(places < 40, places >= 50, 0.0, 2.0, 1.0).prox(values, 1.0)
    assert shrunk[:18] == pytest.approx(values[:18] * 25 / 26, rel=0.01)  # Wiener's gain.
    assert abs(shrunk[24:50]).max() < 1e-8
    assert np.array_equal(shrunk[50:], values[50:])
