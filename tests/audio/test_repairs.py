"""What each repair finds, mends and leaves alone."""

import numpy as np
import pytest
import scipy.signal

from lqopt import audio
from lqopt.datasets import add_clicks, gap_mask

RATE = 16000
BLIND = [audio.declip, audio.declick, audio.dehum]


def vowel(rate, pitch=110.0):
    """Return glottal pulses through three formants."""
    time = np.arange(rate + 1) / rate
    sound = np.diff(np.floor(pitch * (time + 0.1 * time**2)))
    for formant in (700, 1200, 2600):
        radius = np.exp(-np.pi * 90 / rate)
        poles = [1, -2 * radius * np.cos(2 * np.pi * formant / rate), radius**2]
        sound = scipy.signal.lfilter([1], poles, sound)
    sound *= np.hanning(rate) / abs(sound).max()
    return sound + 1e-4 * np.random.default_rng(0).standard_normal(rate)


@pytest.mark.parametrize("repair", BLIND)
@pytest.mark.parametrize("rate", [8000, 44100, 192000])
def test_clean_music_and_speech_come_back_identical(tune, repair, rate):
    for clean in (tune(1.5, rate), vowel(rate)):
        for sound in (clean, np.rint(30000 * clean).astype(np.int16)):
            result = repair(sound, rate)
            assert np.array_equal(result.restored, sound)
            assert not result.mask.any()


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


@pytest.mark.parametrize("duration", [0.002, 0.02, 0.08])
def test_inpaint_continues_a_chord_whatever_the_gaps_hold(sdr, duration):
    clean = np.cos(np.outer(np.arange(3 * RATE), [0.11, 0.137, 0.41])).sum(axis=1)
    mask = gap_mask(len(clean), RATE, duration=duration, seed=1)
    result, other = (audio.inpaint(np.where(mask, junk, clean), RATE, mask) for junk in (np.nan, 9))
    assert sdr(clean[mask], result.restored[mask]) > 15
    assert np.array_equal(result.restored, other.restored)
    assert np.array_equal(result.restored[~mask], clean[~mask])
    assert np.array_equal(result.mask, mask)


def test_long_gaps_and_gaps_at_the_ends_stay_bounded(tune):
    mask = np.zeros(3 * RATE, bool)
    mask[:300] = mask[-300:] = mask[RATE : 2 * RATE] = True
    assert abs(audio.inpaint(tune(3.0), RATE, mask).restored).max() < 1.2
