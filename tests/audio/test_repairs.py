"""What each repair finds, mends and leaves alone."""

import numpy as np
import pytest
import scipy.signal

from lqopt import audio
from lqopt.datasets import add_clicks, add_hum, gap_mask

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
