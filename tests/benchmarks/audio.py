"""Declipping, declicking, hum removal and gap filling on real recordings, beside their peers.

    python -m tests.benchmarks.audio --data DIR [--only CASE] [--limit N]

DIR, or its folder ``audio``, holds clean mono recordings. Each is scaled to peak 1 and damaged with
a seed of its own. Speed is seconds of sound per second on the clock; ffmpeg's includes its start.
"""

import argparse
import shutil
import subprocess
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
import soundfile

from lqopt import audio
from lqopt.datasets import sounds
from tests.benchmarks.timing import print_table

# The best mean gain, by input SDR, in the result files of the declipping survey's ten excerpts.
SURVEY = {3: 15.0, 5: 16.6, 10: 19.0, 15: 21.2, 20: 22.2}
EFFORTS = ("fast", "normal", "best")


class Excerpt(NamedTuple):
    name: str
    clean: np.ndarray
    rate: int
    seed: int


class Scores:
    """The SDR of each method on each excerpt, and the time that it took."""

    def __init__(self, excerpts):
        self.excerpts = excerpts
        self.values, self.seconds = defaultdict(list), defaultdict(float)

    def add(self, excerpt, damaged, methods, where=slice(None), baseline=0.0):
        for name, method in methods.items():
            start = time.perf_counter()
            restored = method(damaged, excerpt.rate)
            self.seconds[name] += time.perf_counter() - start
            self.values[name].append(sdr(excerpt.clean[where], restored[where]) - baseline)

    def speed(self, name):
        return sum(len(e.clean) / e.rate for e in self.excerpts) / self.seconds[name]

    def show(self, title):
        columns = self.values.values()
        rows = [[e.name, *(f"{v[i]:.1f}" for v in columns)] for i, e in enumerate(self.excerpts)]
        rows.append(["**mean**", *(f"{np.mean(v):.1f}" for v in columns)])
        speeds = ("" if name == "input" else f"{self.speed(name):.0f}×" for name in self.values)
        print_table(title, ["excerpt", *self.values], [*rows, ["speed", *speeds]])


def sdr(clean, estimate):
    error = np.linalg.norm(clean - estimate)
    return 20 * np.log10(np.linalg.norm(clean) / error) if error else np.inf


def ours(repair, efforts=("normal",), **options):
    def run(effort, x, rate):
        return repair(x, rate, effort=effort, **options).restored

    return {"lqopt" + f" {e}" * (e != "normal"): partial(run, e) for e in efforts}


def ffmpeg(name):
    """Return ffmpeg's filter `name` in its default mode and in the one that keeps sound samples."""

    def run(setting, x, rate):
        raw = ["-f", "f64le", "-ac", "1", "-ar", str(rate)]
        command = ["ffmpeg", "-v", "error", *raw, "-i", "-", "-af", setting, *raw, "-"]
        output = subprocess.run(command, input=x.tobytes(), capture_output=True, check=True).stdout
        return np.frombuffer(output)[: len(x)]

    settings = (name, f"{name}=method=save") if shutil.which("ffmpeg") else ()
    return {f"ffmpeg {setting}": partial(run, setting) for setting in settings}


def untouched(x, rate):
    return x


def notch_comb(frequency, x, rate):
    for k in range(1, 9):
        x = scipy.signal.filtfilt(*scipy.signal.iirnotch(k * frequency, 30, rate), x)
    return x


def interpolated(mask, x, rate):
    return np.interp(np.arange(len(x)), np.flatnonzero(~mask), x[~mask])


def clipping_gains(excerpts, level, methods):
    scores = Scores(excerpts)
    for excerpt in excerpts:
        damaged = sounds.clip_to_sdr(excerpt.clean, level)
        clipped = damaged != excerpt.clean
        before = sdr(excerpt.clean[clipped], damaged[clipped])
        scores.add(excerpt, damaged, methods, clipped, before)
    return scores


def declip(excerpts, efforts=EFFORTS[:2]):
    methods = ours(audio.declip, efforts)
    levels = [clipping_gains(excerpts, level, methods) for level in SURVEY]
    rows = [
        [name, *(f"{np.mean(s.values[name]):.1f} ({s.speed(name):.1f}×)" for s in levels)]
        for name in methods
    ]
    title = "Declipping: mean gain in dB on the clipped samples (speed)"
    print_table(title, ["input SDR", *SURVEY], [["published best", *SURVEY.values()], *rows])


def declip_best(excerpts):
    declip(excerpts, ["best"])


def declip_ffmpeg(excerpts):
    """Compare on a second of light clipping, since ffmpeg takes minutes over more."""
    seconds = [e._replace(clean=e.clean[e.rate : 2 * e.rate]) for e in excerpts]
    scores = clipping_gains(seconds, 20, ours(audio.declip) | ffmpeg("adeclip"))
    scores.show("Declipping one second of each excerpt from 20 dB: gain on the clipped samples")


def declick(excerpts):
    scores = Scores(excerpts)
    methods = {"input": untouched} | ours(audio.declick, EFFORTS) | ffmpeg("adeclick")
    for excerpt in excerpts:
        damaged = sounds.add_clicks(excerpt.clean, excerpt.rate, seed=excerpt.seed)
        scores.add(excerpt, damaged, methods)
    scores.show("Declicking: SDR in dB")


def dehum(excerpts):
    for title, drift in (("Steady hum", 0.0), ("Hum that drifts by 0.1 Hz", 0.1)):
        scores = Scores(excerpts)
        for excerpt in excerpts:
            rng = np.random.default_rng(excerpt.seed)
            frequency = rng.choice([50, 60]) + rng.uniform(-0.5, 0.5)
            damaged = sounds.add_hum(excerpt.clean, excerpt.rate, frequency, drift=drift, seed=rng)
            comb = {"notch comb at the true frequencies": partial(notch_comb, frequency)}
            scores.add(excerpt, damaged, {"input": untouched} | ours(audio.dehum) | comb)
        scores.show(f"{title}: SDR in dB")


def inpaint(excerpts):
    scores = Scores(excerpts)
    for excerpt in excerpts:
        mask = sounds.gap_mask(len(excerpt.clean), excerpt.rate, seed=excerpt.seed)
        peers = {"silence": untouched, "linear interpolation": partial(interpolated, mask)}
        methods = ours(audio.inpaint, EFFORTS, mask=mask) | peers
        scores.add(excerpt, np.where(mask, 0, excerpt.clean), methods, mask)
    scores.show("Gaps of 20 ms: SDR in dB within the gaps")


def clean(excerpts):
    scores = Scores(excerpts)
    repairs = audio.declip, audio.declick, audio.dehum
    methods = {repair.__name__: ours(repair)["lqopt"] for repair in repairs}
    for excerpt in excerpts:
        scores.add(excerpt, excerpt.clean, methods)
    scores.show("Clean recordings: SDR in dB, where inf means identical")


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (declip, declip_best, declip_ffmpeg, declick, dehum, inpaint, clean)
}


def read_excerpts(folder, limit):
    folder = folder / "audio" if (folder / "audio").is_dir() else folder
    excerpts = []
    for seed, path in enumerate(sorted(folder.glob("*.wav"))[:limit]):
        samples, rate = soundfile.read(path, always_2d=True)
        excerpts.append(Excerpt(path.stem, samples[:, 0] / abs(samples[:, 0]).max(), rate, seed))
    return excerpts


def warm_up():
    """Compile the kernels, or load them, before any clock runs."""
    tune = sounds.music(1.0, 8000)
    audio.declip(sounds.clip_to_sdr(tune, 10), 8000)
    audio.declick(sounds.add_clicks(tune, 8000), 8000)
    audio.dehum(sounds.add_hum(tune, 8000), 8000)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--limit", type=int, help="use only the first recordings")
    options = parser.parse_args()
    excerpts = read_excerpts(options.data, options.limit)
    if not excerpts:
        parser.error(f"{options.data} holds no WAV files")
    warm_up()
    for name in options.only or CASES:
        CASES[name](excerpts)


if __name__ == "__main__":
    main()
