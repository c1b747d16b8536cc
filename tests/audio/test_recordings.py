"""Sample formats, bad input and long recordings."""

import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lqopt import audio
from lqopt.audio import fill
from lqopt.datasets import add_clicks, add_hum, clip_to_sdr, gap_mask

RATE = 16000


def fill_first(x, rate, **options):
    return audio.inpaint(x, rate, np.arange(len(x)) == 1, **options)


REPAIRS = [audio.declip, audio.declick, audio.dehum, fill_first]


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i2", "i4", "i8", "f2", "f4"])
def test_the_dtype_and_every_sound_sample_survive(tune, sdr, dtype):
    dtype = np.dtype(dtype)
    scale = 1.0 if dtype.kind == "f" else 0.8 * 2.0 ** (8 * dtype.itemsize - 1)
    zero = 128 * (dtype.kind == "u")
    damaged = tune().clip(-0.35, 0.35) * scale + zero
    damaged = (damaged if dtype.kind == "f" else np.rint(damaged)).astype(dtype)
    result = audio.declip(damaged, RATE)
    assert result.restored.dtype == dtype
    assert np.array_equal(result.restored[~result.mask], damaged[~result.mask])
    assert sdr(tune(), (result.restored.astype(float) - zero) / scale) > 25


def test_integers_that_would_overflow_are_turned_down(tune, sdr):
    damaged = np.rint(2 * 32768 * tune()).clip(-32768, 32767).astype(np.int16)
    with pytest.warns(UserWarning, match="turned down by"):
        result = audio.declip(damaged, RATE)
    gain = 10 ** (float(result.notes[-1].split()[3]) / 20)
    assert sdr(tune(), result.restored * gain / 65536) > 25


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_of_floats_does_not_matter(tune, sdr, scale):
    damaged = clip_to_sdr(tune(), 15)
    assert sdr(tune(), audio.declip(scale * damaged, RATE).restored / scale) > 28


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("shape", [(1,), (3,), (100, 2), (2 * RATE, 1)])
def test_silence_stays_silent(repair, shape):
    assert np.array_equal(repair(np.zeros(shape), RATE).restored, np.zeros(shape))


def test_a_recording_shorter_than_a_window_is_repaired(sdr):
    clean = np.sin(0.21 * np.arange(300))
    assert sdr(clean, audio.declip(clean.clip(-0.7, 0.7), 44100).restored) > 25
    assert sdr(clean, audio.declick(clean + (np.arange(300) == 150), 44100).restored) > 35


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize(
    ("x", "rate", "options", "message"),
    [
        (np.zeros(0), RATE, {}, "empty"),
        (np.zeros((2, 500)), RATE, {}, "transpose"),
        (np.zeros((9, 2, 2)), RATE, {}, "shape"),
        (np.zeros(9, complex), RATE, {}, "real numbers"),
        ([0, 0, 0, np.nan], RATE, {}, "NaN at sample 3"),
        ([[0, np.inf], [0, 0]], RATE, {}, "infinity at sample 0 of channel 2"),
        (np.zeros(9), 44.1, {}, "in hertz"),
        (np.zeros(9), RATE, {"effort": "most"}, "effort must"),
        (np.zeros(9), RATE, {"out": np.zeros(8)}, "out must"),
    ],
)
def test_bad_input_is_named(repair, x, rate, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        repair(x, rate, **options)


@pytest.mark.parametrize(
    ("mask", "message"),
    [(np.ones(8, bool), "has shape"), (np.ones(9, bool), "whole"), (np.full(9, 0.5), "only true")],
)
def test_bad_masks_are_named(mask, message):
    with pytest.raises(ValueError, match=message):
        audio.inpaint(np.zeros(9), RATE, mask)


@pytest.mark.parametrize("frequency", [0, 8000, np.nan, "50"])
def test_bad_frequencies_are_named(frequency):
    with pytest.raises(ValueError, match="frequency must"):
        audio.dehum(np.zeros(9), RATE, frequency=frequency)


@pytest.mark.parametrize(
    ("repair", "damage"),
    [
        (audio.declip, lambda x: clip_to_sdr(x, 10)),
        (audio.dehum, lambda x: add_hum(x, 8000, 50.3, drift=0.1, seed=0)),
    ],
)
def test_chunks_leave_no_seam(monkeypatch, tune, repair, damage):
    clean = tune(8.0, 8000)
    whole = repair(damage(clean), 8000).restored
    module, name = sys.modules[repair.__module__], repair.__name__.upper()
    monkeypatch.setattr(module, name, getattr(module, name)._replace(chunk=4.0))
    halves = repair(damage(clean), 8000).restored
    seam = slice(31000, 33000)
    assert not np.array_equal(halves, whole)
    assert np.linalg.norm((halves - clean)[seam]) < 1.5 * np.linalg.norm((whole - clean)[seam])


def test_an_executor_changes_nothing(tune):
    clean = np.column_stack([tune(11.0, 8000), tune(11.0, 8000, 1)])
    damaged = add_clicks(clean, 8000, per_second=2, seed=0)
    with ThreadPoolExecutor(2) as pool:
        spread = audio.declick(damaged, 8000, executor=pool)
    assert spread.mask.any(axis=0).all()
    assert np.allclose(spread.restored, audio.declick(damaged, 8000).restored, atol=1e-5)


def test_sound_far_from_damage_is_never_transformed(monkeypatch, tune):
    lengths, frame = [], fill.STFT
    monkeypatch.setattr(fill, "STFT", lambda n, *a, **k: lengths.append(n) or frame(n, *a, **k))
    sound = np.tile(tune(), 15)
    audio.inpaint(sound, RATE, np.arange(len(sound)) // 100 == 900)
    assert 0 < max(lengths) < 1.5 * RATE


def test_a_mapped_recording_is_never_held_whole(tmp_path, tune):
    sound, out = (np.memmap(tmp_path / name, "f4", "w+", shape=(1500 * 8000,)) for name in "ab")
    sound.reshape(-1, 16000)[:] = tune(2.0, 8000)
    mask = np.zeros(len(sound), bool)
    mask[:16000] = gap_mask(16000, 8000)
    audio.inpaint(sound[:16000], 8000, mask[:16000])  # Loading the kernels takes memory too.
    tracemalloc.start()
    result = audio.inpaint(sound, 8000, mask, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.restored is out
    assert np.array_equal(out[~mask], sound[~mask])
    assert peak < sound.nbytes / 5
