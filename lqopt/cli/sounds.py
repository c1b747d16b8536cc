"""The audio commands. Input, output and mask stay in mapped files beside the draft."""

import tempfile
from argparse import Namespace
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from lqopt import audio
from lqopt.arrays import Array
from lqopt.audio.memory import blocks, release
from lqopt.cli.jobs import Job, Outcome
from lqopt.cli.messages import blaming
from lqopt.io.atomic import save_figure
from lqopt.io.npy import create_npy
from lqopt.io.sounds.files import Recording, choose_subtype, read_sound, write_sound
from lqopt.io.sounds.gaps import read_gaps, write_gaps
from lqopt.plotting.reports import sound_report


def process(job: Job, options: Namespace, executor: Executor | None) -> Outcome:
    """Run an audio command on one file."""
    scratch = Path(tempfile.mkdtemp(dir=job.result.parent))  # It goes when the drafts do.
    sound = read_sound(job.source, scratch / "input.raw")
    choose_subtype(job.result, sound, options.float)
    if "removed" in job.outputs:
        choose_subtype(job.outputs["removed"], sound, options.float)
    settings: dict[str, Any] = {"effort": options.effort, "executor": executor}
    if options.command != "inpaint":
        settings["strength"] = options.strength
    if options.command == "dehum":
        settings["frequency"] = options.frequency
    elif options.command == "inpaint":
        settings["mask"] = _find_missing(job, options, sound, scratch)
    out = create_npy(scratch / "output.npy", sound.samples.shape, sound.samples.dtype)
    result = getattr(audio, options.command)(sound.samples, sound.rate, out=out, **settings)
    warnings = write_sound(job.result, replace(sound, samples=out), as_float=options.float)
    if "mask" in job.outputs:
        write_gaps(job.outputs["mask"], result.mask, sound.rate)
    if "removed" in job.outputs:
        removed = create_npy(scratch / "removed.npy", out.shape, out.dtype)
        for block in blocks(sound.samples, out, removed):
            removed[block] = sound.samples[block] - out[block]
        write_sound(job.outputs["removed"], replace(sound, samples=removed), as_float=options.float)
    if "report" in job.outputs:
        caption = [job.source.name, *result.notes]
        figure = sound_report(sound.samples, out, sound.rate, caption, release)
        save_figure(job.outputs["report"], figure)
    return Outcome(result.notes, warnings)


def _find_missing(job: Job, options: Namespace, sound: Recording, scratch: Path) -> Array:
    if options.invert_mask:
        raise ValueError("--invert-mask is for images")
    path = job.only_mask(options.mask)
    if not (path or options.gaps):
        raise ValueError("--gaps or --mask must say what is missing")
    with blaming("mask" if path else "--gaps", path):
        return read_gaps(path, options.gaps, sound, scratch)
