"""Hard, smeared, tilted, changing and soft clipping."""

import io

import numpy as np
import pytest
import scipy.signal
import soundfile

from lqopt import audio
from lqopt.audio.barrier import LogBarrier
from lqopt.datasets import clip_to_sdr

RATE = 16000


def coded(sound):
    file = io.BytesIO()
    soundfile.write(file, sound, RATE, format="OGG", compression_level=0.4)
    return soundfile.read(io.BytesIO(file.getvalue()))[0]


def resampled(sound):
    return scipy.signal.resample_poly(sound, 160, 147)


def high_pass(order, corner):
    return lambda x: scipy.signal.lfilter(*scipy.signal.butter(order, corner, "high", fs=RATE), x)


def cubic(sound):
    sound = sound.clip(-1.5, 1.5)
    return sound - 4 / 27 * sound**3


@pytest.mark.parametrize("rate", [8000, 16000, 96000])
def test_declip_rebuilds_peaks_beyond_the_level_and_keeps_the_rest(tune, sdr, rate):
    clean = tune(1.5, rate)
    damaged = clip_to_sdr(clean, 10)
    result, clipped = audio.declip(damaged, rate), damaged != clean
    assert np.array_equal(result.mask, clipped)
    assert np.array_equal(result.restored[~clipped], damaged[~clipped])
    assert (result.restored[clipped] / damaged[clipped] >= 1).all()
    assert sdr(clean, result.restored) > 24


def test_more_effort_declips_better(tune, sdr):
    damaged = clip_to_sdr(tune(), 3)
    fast, normal, best = (
        sdr(tune(), audio.declip(damaged, RATE, effort=effort).restored)
        for effort in ("fast", "normal", "best")
    )
    assert 8 < fast < normal < best


def test_each_side_of_each_channel_has_its_own_level(tune, sdr):
    clean = np.column_stack([tune(), tune(seed=1), tune(seed=2)])
    damaged = clean.clip([-0.2, -2, -2], [0.45, 0.3, 2])
    result = audio.declip(0.1 * damaged, RATE)
    assert np.array_equal(result.mask, damaged != clean)
    assert sdr(clean, 10 * result.restored) > sdr(clean, damaged) + 12
    assert result.notes[:2] == ("channel 1 clipped at -0.02 and 0.045", "channel 2 clipped at 0.03")


def test_clipping_is_found_under_dither(tune, sdr):
    dither = np.random.default_rng(0).triangular(-1, 0, 1, len(tune()))
    damaged = np.rint(10000 * tune().clip(-0.3, 0.3) + dither).astype(np.int16)
    restored = audio.declip(damaged, RATE).restored
    assert sdr(tune(), restored / 10000) > sdr(tune(), damaged / 10000) + 10


@pytest.mark.parametrize("frequency", [50, 441.3, 1000])
def test_the_crest_of_a_tone_is_not_clipping(frequency):
    tone = np.sin(2 * np.pi * frequency * np.arange(48000) / 48000)
    for sound in (tone, np.rint(32767 * tone).astype(np.int16), np.sign(tone)):
        assert not audio.declip(sound, 48000).mask.any()


@pytest.mark.parametrize(
    ("later", "note"),
    [
        (coded, "smeared"),
        (resampled, "clipped at"),
        (high_pass(1, 10), "high-pass filtered at about 10 Hz"),
        (high_pass(2, 15), "high-pass filtered"),
    ],
)
def test_clipping_is_found_after_other_processing(tune, sdr, later, note):
    clean, damaged = later(tune()), later(tune().clip(-0.25, 0.25))
    result = audio.declip(damaged, RATE)
    assert note in result.notes[0]
    assert sdr(clean, result.restored) > sdr(clean, damaged) + 8
    assert not audio.declip(clean, RATE).mask.any()


@pytest.mark.parametrize("first_is_clipped", [True, False])
def test_each_take_has_its_own_level(tune, sdr, first_is_clipped):
    first = tune().clip(-0.4, 0.4) if first_is_clipped else tune()
    clean = np.concatenate([tune(), 0.3 * tune(seed=1)])
    damaged = np.concatenate([first, 0.3 * tune(seed=1).clip(-0.3, 0.3)])
    result, second = audio.declip(damaged, RATE), slice(len(first), None)
    assert np.array_equal(result.mask, damaged != clean)
    assert sdr(clean[second], result.restored[second]) > sdr(clean[second], damaged[second]) + 10


@pytest.mark.parametrize(
    "curve", [np.tanh, np.arctan, cubic, lambda x: np.tanh(x) + 0.1 * np.tanh(x) ** 2]
)
def test_soft_saturation_is_undone(tune, sdr, curve):
    clean = 2.5 * tune()
    damaged = np.round(curve(clean) * 2**14) / 2**14
    result = audio.declip(damaged, RATE)
    assert "softly saturated" in result.notes[0]
    assert sdr(clean, result.restored) > sdr(clean, damaged) + 12


def test_strength_sets_how_many_smeared_samples_are_distrusted(tune):
    damaged = tune().clip(-0.25, 0.25) + np.random.default_rng(0).normal(0, 1e-3, len(tune()))
    counts = [
        audio.declip(damaged, RATE, strength=s, effort="fast").mask.sum() for s in (0.5, 1, 2)
    ]
    assert 0 < counts[0] < counts[1] < counts[2]


def test_the_barrier_has_an_exact_prox():
    barrier = LogBarrier(np.array([1, -1, 0, 0]), np.array([True, True, True, False]), 0.3)
    grid = np.linspace(1e-4, 3, 30_000)
    best = [grid[np.argmin((grid - x) ** 2 / 2 - 2 * 0.3 * np.log(grid))] for x in (-1, 0.5)]
    shrunk = barrier.prox(np.array([-1, -0.5, 7, 7]), 2.0)
    assert shrunk == pytest.approx([best[0], -best[1], 7, 0], abs=1e-3)
