"""What each repair finds, mends and leaves alone."""

import numpy as np
import pytest
import scipy.signal

from lqopt import audio
from lqopt.datasets import add_clicks, add_hum, clip_to_sdr, gap_mask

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


@pytest.mark.parametrize(
    ("repair", "damage"),
    [
        (audio.declip, lambda x: clip_to_sdr(x, 15)),
        (audio.declick, lambda x: add_clicks(x, RATE)),
        (audio.dehum, lambda x: add_hum(x, RATE)),
    ],
)
def test_a_repair_reports_its_solver_or_what_to_try(tune, repair, damage):
    solved, untouched = (repair(x, RATE, effort="fast") for x in (damage(tune()), tune()))
    assert "BCD" in solved.conditions.solver
    assert untouched.conditions is None
    assert "strength" in untouched.notes[1]


@pytest.mark.parametrize("repair", BLIND)
@pytest.mark.parametrize("strength", [0, -1, np.nan, np.inf, "2"])
def test_bad_strengths_are_named(repair, strength):
    with pytest.raises(ValueError, match="strength must"):
        repair(np.zeros(9), RATE, strength=strength)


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
