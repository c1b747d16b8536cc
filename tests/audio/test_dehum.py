"""Hum, buzz, and the notes that look like them."""

import numpy as np
import pytest

from lqopt import audio
from lqopt.audio.harmonics import Harmonics
from lqopt.datasets import add_hum


def comb(length, rate, pitch, orders, decay=1.0):
    """Return harmonics of random phase, with power 1."""
    angles, rng = 2 * np.pi * pitch * np.arange(length) / rate, np.random.default_rng(1)
    sound = sum(np.cos(k * angles + rng.uniform(0, 7)) / k**decay for k in orders)
    return sound / sound.std()


@pytest.mark.parametrize(
    ("frequency", "drift", "level"), [(50.0, 0, 0), (59.6, 0.2, 0), (50.4, 0, -20)]
)
def test_dehum_finds_the_mains(tune, sdr, frequency, drift, level):
    clean = tune(6.0, 8000)
    damaged = add_hum(clean, 8000, frequency, drift=drift, level=level, seed=0)
    result = audio.dehum(damaged, 8000)
    assert sdr(clean, result.restored) > 35
    assert float(result.notes[0].split()[2]) == pytest.approx(frequency, abs=0.01 + drift)


def test_dehum_tells_a_rectifier_from_a_held_note(tune, sdr):
    clean = tune(4.0, 8000)
    buzz, note = (add_hum(clean, 8000, pitch, level=-6, seed=0) for pitch in (100.1, 98.8))
    assert sdr(clean, audio.dehum(buzz, 8000).restored) > 35
    assert np.array_equal(audio.dehum(note, 8000).restored, note)


def test_dehum_takes_out_another_interferer_only_if_named(tune, sdr):
    clean = tune(3.0, 8000)
    damaged = clean + 0.1 * np.sin(2 * np.pi * 1234 * np.arange(len(clean)) / 8000)
    assert np.array_equal(audio.dehum(damaged, 8000).restored, damaged)
    assert sdr(clean, audio.dehum(damaged, 8000, frequency=1225).restored) > 40


@pytest.mark.parametrize("span", [(0, 5), (2, 7), (1, 5.5)])
def test_hum_that_is_switched_on_or_off_is_not_put_where_there_was_none(tune, sdr, span):
    clean = tune(7.0, 8000)
    time = np.arange(len(clean)) / 8000
    hum = add_hum(clean, 8000, 50.2, seed=0) - clean
    on = (span[0] <= time) & (time < span[1])
    restored = audio.dehum(clean + on * hum, 8000).restored
    settled = abs(time[:, None] - span).min(axis=1) > 0.3
    assert np.allclose(clean[settled & ~on], restored[settled & ~on], atol=1e-3)
    assert sdr(clean[settled & on], restored[settled & on]) > 25


def test_wavetables_measure_and_make_every_harmonic():
    harmonics, rng = Harmonics(16000, 16000, 50.3), np.random.default_rng(0)
    amplitudes, still = np.exp(7j * rng.random(150)), np.zeros(harmonics.knots)
    angles = 2 * np.pi * 50.3 / 16000 * np.outer(np.arange(16000), np.arange(1, 151))
    sound = (np.exp(1j * angles) @ amplitudes).real
    made = harmonics.sound(np.tile(amplitudes, (harmonics.knots, 1)), still)
    assert np.linalg.norm(made - sound) < 1e-3 * np.linalg.norm(sound)
    assert abs(harmonics.measure(sound, still, 150)[4:-4] - amplitudes).max() < 5e-3


@pytest.mark.parametrize(
    ("orders", "decay", "level"),
    [(range(5, 40, 2), 1, 10), (range(1, 9), 1, 30), (range(1, 360), 0, 20), ([1], 1, 20)],
    ids=["no fundamental", "faint", "buzz", "one line"],
)
def test_each_kind_of_hum_is_removed(tune, sdr, orders, decay, level):
    clean = tune(3.0, 44100)
    hum = comb(len(clean), 44100, 59.93, orders, decay) * clean.std() * 10 ** (-level / 20)
    assert sdr(clean, audio.dehum(clean + hum, 44100).restored) > level + 6


@pytest.mark.parametrize("pitch", [49.0, 49.2, 51.91, 58.27, 61.74, 123.47])
def test_a_held_note_near_the_mains_stays(tune, sdr, pitch):
    clean = tune(4.0, 8000) + 0.2 * comb(32000, 8000, pitch, range(1, 9))
    assert not audio.dehum(clean, 8000).mask.any()
    humming = clean + 0.05 * comb(32000, 8000, 50.1, range(1, 9))
    assert sdr(clean, audio.dehum(humming, 8000).restored) >= sdr(clean, humming)


def test_a_named_frequency_is_removed_even_if_it_is_a_note(tune, sdr):
    clean = tune(4.0, 8000)
    damaged = clean + 0.2 * comb(32000, 8000, 49.0, range(1, 9))
    assert sdr(clean, audio.dehum(damaged, 8000, frequency=49).restored) > 28


def test_a_loop_whose_beat_divides_the_mains_stays():
    time = np.arange(2000) / 8000
    hit = np.random.default_rng(0).standard_normal(2000) * np.exp(-time / 0.04)
    assert not audio.dehum(np.tile(hit, 20), 8000).mask.any()


def test_two_grids_are_both_removed(tune, sdr):
    clean = tune(4.0, 8000)
    damaged = add_hum(add_hum(clean, 8000, 50.1, level=-10), 8000, 59.9, level=-15)
    assert sdr(clean, audio.dehum(damaged, 8000).restored) > 25


def test_strength_reaches_fainter_hum(tune):
    damaged = add_hum(tune(4.0, 8000), 8000, level=-55)
    usual, strong = (audio.dehum(damaged, 8000, strength=s) for s in (1, 4))
    assert "strength" in usual.notes[1]
    assert float(strong.notes[0].split()[2]) == pytest.approx(50, abs=0.02)
