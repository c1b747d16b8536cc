"""The commands on large files: peak memory, the constants of the cost model, and its projection.

    python -m tests.benchmarks.commands [--only photograph|hour|cost]

The inputs are made from the bundled photograph and synthetic music. It needs Linux or macOS.
"""

import argparse
import contextlib
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import tifffile
from distributed import Client, LocalCluster
from PIL import Image

from lqopt import datasets
from lqopt.datasets import sounds
from tests.benchmarks.timing import duration, print_table

RATE = 44_100
# A process starts with its parent's peak memory on record, so a small one must stand between.
METER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "lqopt", *sys.argv[1:]], check=True, stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""
ENVIRONMENT = dict(os.environ)  # A cluster changes it, and so would slow the commands.
ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), "1")
FEW_FILES, MANY_FILES, BATCH_SIDE = 10, 1010, 32
WORKERS = (1, 8, 64, 512)


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float


def run(line, **environment):
    start = time.perf_counter()
    command = [sys.executable, "-c", METER, *line.split(), "--force"]
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    cpu_seconds, peak = map(float, done.stdout.split())
    return Cost(time.perf_counter() - start, cpu_seconds, peak / 1e9)


def print_costs(title, lines):
    costs = ((line, run(line)) for line in lines)
    rows = ((f"`{line}`", duration(c.seconds), f"{c.gigabytes:.2f} GB") for line, c in costs)
    print_table(title, ("lqopt …", "time", "peak resident memory"), rows)


def damaged_photograph(height, width):
    """Return the photograph, mirrored out to this size, with 30 % salt and pepper; and the mask."""
    image = datasets.photograph()[:height, :width]
    padding = ((0, height - image.shape[0]), (0, width - image.shape[1]), (0, 0))
    return datasets.salt_and_pepper(np.pad(image, padding, "symmetric"), 0.3, seed=0)


def save(image, name):
    Image.fromarray(image).save(name, compress_level=1)


def photograph():
    image, mask = damaged_photograph(4000, 6000)
    save(image, "in.png")
    save(np.atleast_3d(mask)[..., 0], "mask.png")
    tifffile.imwrite("16-bit.tif", image * np.uint16(257))
    save(image[:2000, :3000], "quarter.png")
    lines = (
        "restore in.png out.png",
        "restore 16-bit.tif out.tif --save-mask found.png --report report.png",
        "inpaint in.png out.png --mask mask.png",
        "separate in.png out.png --effort fast",
        "upscale quarter.png out.png --effort fast",
    )
    print_costs("A 24-megapixel colour photograph through the commands", lines)


def hour():
    """One second a minute is clipped, or has clicks. Hum is throughout, and a splice every 10 s."""
    minute = np.tile(np.c_[sounds.music(10, seed=0), sounds.music(10, seed=1)], (6, 1))
    minute *= 0.4 / np.abs(minute).max()
    passage = slice(RATE, 2 * RATE)
    clipped, clicked = minute.copy(), minute.copy()
    clipped[passage] = (minute[passage] * 0.8 / np.abs(minute[passage]).max()).clip(-0.5, 0.5)
    clicked[passage] = sounds.add_clicks(minute[passage], RATE)
    phase = 2 * np.pi * 50 * np.arange(len(minute))[:, None] / RATE
    humming = minute + 0.02 * np.sin(phase) + 0.01 * np.sin(3 * phase)
    for name, sound in (("clipped", clipped), ("clicks", clicked), ("hum", humming)):
        with soundfile.SoundFile(f"{name}.wav", "w", RATE, 2, "PCM_16") as file:
            for _ in range(60):
                file.write(sound)
    np.savetxt("gaps.txt", 60 * np.arange(60)[:, None] + [5, 5.02], "%.2f")
    lines = (
        "declip clipped.wav out.wav --save-mask found.txt --report report.png",
        "declick clicks.wav out.flac",
        "dehum hum.wav out.wav",
        "inpaint clicks.wav out.wav --mask gaps.txt",
    )
    print_costs("An hour of 44.1 kHz stereo through the commands", lines)


@contextlib.contextmanager
def cluster(workers):
    """Yield the option that names a new local cluster, and a clock of its workers' work."""
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield (
            f"--scheduler {local.scheduler_address}",
            lambda: sum(client.run(time.process_time).values()),
        )


def cost():
    """Measure the constants of docs/scale.md as processor time, check the model, and project."""
    image, _ = damaged_photograph(2000, 3000)
    megapixels = image[..., 0].size / 1e6
    save(image, "in.png")
    save(image[:1000, :1500], "quarter.png")
    save(image[:BATCH_SIDE, :BATCH_SIDE], "small.png")
    for folder, count in (("few", FEW_FILES), ("many", MANY_FILES)):
        Path(folder).mkdir()
        for number in range(count):
            shutil.copy("small.png", f"{folder}/{number}.png")

    def restore(paths, option=""):
        return run(f"restore {paths} {option}", **ONE_THREAD)

    # The constants come from the quarter, so that the whole image is a test of the model.
    restore("quarter.png out.png")
    with cluster(1) as (option, clock):
        costs, worked = [], [clock()]
        for paths in (*["small.png out.png"] * 2, "quarter.png out.png", "few out", "many out"):
            costs.append(restore(paths, option))
            worked.append(clock())
    _, start, quarter, few, many = costs
    cold, warm, tiles, on_few, on_many = np.diff(worked)
    s, g = start.seconds, cold - warm
    r = (quarter.cpu_seconds - start.cpu_seconds) / (megapixels / 4)
    w = (tiles - warm) / (megapixels / 4)
    f = (on_many - on_few) / (MANY_FILES - FEW_FILES)
    h = (many.cpu_seconds - few.cpu_seconds) / (MANY_FILES - FEW_FILES)
    constants = dict(zip("sgwrfh", map(duration, (s, g, w, r, f, h)), strict=True))
    print_table(
        "Constants of `restore` on colour PNG with 30 % damage", constants, [constants.values()]
    )

    def one_image(size, workers):
        return s + g + size * (r + w / workers)

    def many_files(files, size, workers):
        return s + g + files * max(h, (f + size * (r + w)) / workers)

    rows = []
    for workers in (1, 2):
        with cluster(workers) as (option, _):
            measured = restore("in.png out.png", option).seconds
        rows.append((workers, duration(one_image(megapixels, workers)), duration(measured)))
    print_table(f"{megapixels:g} megapixels on a new cluster", ("workers", "model", "run"), rows)
    print_table(
        "Projection from the model, not measured",
        ("workers", "a gigapixel image", "100,000 files of 12 megapixels"),
        [
            (n, f"{one_image(1000, n) / 60:.3g} min", f"{many_files(1e5, 12, n) / 3600:.1f} h")
            for n in WORKERS
        ],
    )


CASES = {case.__name__: case for case in (photograph, hour, cost)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="not used: the inputs are generated")
    parser.add_argument("--only", choices=CASES)
    only = parser.parse_args().only
    for name in [only] if only else CASES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            CASES[name]()
