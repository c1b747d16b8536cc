"""The audio repairs on recorded noise, and on clipping that was processed afterwards.

    python -m tests.benchmarks.audio_damage --data DIR [--only CASE]

DIR holds mono recordings at 44.1 kHz in five folders: clean ``music``, ``speech`` and ``drums``,
and ``vinyl`` and ``hum`` with noise alone. Every clean recording meets every noise. Each figure is
the gain in SDR over the damaged input, in dB.
"""

import argparse
import io
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.signal
import soundfile

from lqopt import audio
from tests.benchmarks.audio import ffmpeg, ours, sdr, warm_up
from tests.benchmarks.timing import print_table

RATE = 44100


def read(data, folders, seconds=4):
    paths = [path for name in folders.split() for path in sorted((data / name).iterdir())]
    excerpts = [soundfile.read(path, seconds * RATE)[0] for path in paths]
    return [excerpt / abs(excerpt).max() for excerpt in excerpts]


def mixed(sounds, noises, decibels):
    """Yield each sound, and its sum with each noise that many decibels below it."""
    for sound, noise in product(sounds, noises):
        length = min(len(sound), len(noise))
        clean, noise = sound[:length] / 4, noise[:length]
        yield clean, clean + noise * np.std(clean) / np.std(noise) / 10 ** (decibels / 20)


def limit(x):
    return np.clip(x, -1, 1)


def saturated(sounds, decibels=10, curve=limit, studio=None, delivery=None):
    """Drive each sound into `curve` until its SDR is `decibels`, and store it in 16 bits.

    `studio` then acts on both the truth and the damaged sound, and `delivery` on the second only.
    """
    for sound in sounds:
        drive = scipy.optimize.brentq(
            lambda gain, x=sound: min(sdr(gain * x, curve(gain * x)), 200) - decibels, 0.01, 1000
        )
        pair = 0.7 * drive * sound, 0.7 * curve(drive * sound)
        clean, damaged = map(studio, pair) if studio else pair
        yield clean, np.rint(2**15 * (delivery(damaged) if delivery else damaged)) / 2**15


def dithered(x):
    return x + np.random.default_rng(0).triangular(-1, 0, 1, len(x)) / 2**15


def through_mp3(x):
    file = io.BytesIO()
    soundfile.write(file, x, RATE, format="MP3", compression_level=0.4, bitrate_mode="VARIABLE")
    file.seek(0)
    return soundfile.read(file)[0][: len(x)]


def high_pass(order, corner):
    return partial(
        scipy.signal.sosfilt, scipy.signal.butter(order, corner, "high", fs=RATE, output="sos")
    )


def second_take_quieter(x):
    return x * np.where(np.arange(len(x)) < len(x) // 2, 1, 0.4)


def row(title, pairs, method):
    gains, seconds, busy = [], 0.0, 0.0
    for clean, damaged in pairs:
        start = time.perf_counter()
        restored = method(damaged, RATE)
        seconds, busy = seconds + len(clean) / RATE, busy + time.perf_counter() - start
        gains.append(sdr(clean, restored) - sdr(clean, damaged))
    return [title, f"{np.mean(gains):.1f}", f"{min(gains):.1f}", f"{seconds / busy:.0f}×"]


def declick(data):
    rumble = scipy.signal.butter(4, 150, "high", fs=RATE, output="sos")
    crackle = [scipy.signal.sosfiltfilt(rumble, noise) for noise in read(data, "vinyl")]
    for folders, decibels in (("music speech", 15), ("music speech", 25), ("drums", 40)):
        for name, method in (ours(audio.declick) | ffmpeg("adeclick")).items():
            title = f"crackle {decibels} dB below {folders.replace(' ', ' and ')}: {name}"
            yield row(title, mixed(read(data, folders), crackle, decibels), method)


def declip(data):
    sounds = read(data, "music speech drums", 3)
    cases = {
        "clipped": {},
        "clipped to 30 dB, and dithered": {"decibels": 30, "delivery": dithered},
        "clipped, then MP3": {"delivery": through_mp3},
        "clipped, then resampled": {
            "studio": partial(scipy.signal.resample_poly, up=147, down=160)
        },
        "clipped, then a first-order high-pass at 10 Hz": {"studio": high_pass(1, 10)},
        "clipped, then a second-order high-pass at 20 Hz": {"studio": high_pass(2, 20)},
        "clipped, then half turned down by 8 dB": {"studio": second_take_quieter},
        "saturated by tanh": {"curve": np.tanh},
        "saturated by tanh, then MP3": {"curve": np.tanh, "delivery": through_mp3},
    }
    for title, options in cases.items():
        yield row(title, saturated(sounds, **options), ours(audio.declip)["lqopt"])


def dehum(data):
    for decibels in (10, 25):
        pairs = mixed(read(data, "music speech"), read(data, "hum"), decibels)
        yield row(f"hum {decibels} dB below music and speech", pairs, ours(audio.dehum)["lqopt"])


def main():
    cases = {case.__name__: case for case in (declick, declip, dehum)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", choices=cases, action="append")
    options = parser.parse_args()
    warm_up()
    for name in options.only or cases:
        print_table(name, ["damage", "mean", "worst", "speed"], list(cases[name](options.data)))


if __name__ == "__main__":
    main()
