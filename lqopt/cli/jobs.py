"""From the paths on the command line to one job for each input, none of which harms another."""

import glob
import math
import os
from argparse import Namespace
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path

from lqopt.cli.messages import UsageError, complain
from lqopt.io.formats import (
    ARCHIVES,
    FIGURES,
    GAPS,
    IMAGES,
    SOUNDS,
    TABLES,
    format_to_write,
    split_name,
    unpacked,
)

_NAMES_SHOWN = 3


@dataclass(frozen=True)
class Job:
    """One input, and what is to be written from it.

    `outputs` has the key "result" first, and may have "texture", "mask", "removed" and "report".
    `member` names an array, column or extension in the source. `masks` are its possible masks.
    """

    source: Path
    outputs: dict[str, Path]
    member: str | None = None
    masks: tuple[Path, ...] = ()

    @property
    def result(self) -> Path:
        return self.outputs["result"]

    def portable(self, outputs: dict[str, Path]) -> "Job":
        """Return the job with other outputs, for a worker that may run in another folder."""
        masks = tuple(mask.absolute() for mask in self.masks)
        return replace(self, source=self.source.absolute(), masks=masks, outputs=outputs)

    def only_mask(self, option: Path | None) -> Path | None:
        """Return the mask file, if the `option` asked for one."""
        if option and not self.masks:
            raise ValueError(f"{option} holds no mask named {self.source.stem}")
        if len(self.masks) > 1:
            raise ValueError(f"its mask may be {' or '.join(mask.name for mask in self.masks)}")
        return self.masks[0] if self.masks else None


@dataclass(frozen=True)
class Outcome:
    """How a job went: what was found, what did not survive, or else why it failed."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failure: str | None = None


def plan(options: Namespace) -> list[Job]:
    """Return the jobs that the arguments ask for, or raise a UsageError."""
    sources = dict.fromkeys(
        each for name in options.inputs for each in _expand(name, options.reads)
    )
    many = len(sources) > 1 or any(map(os.path.isdir, options.inputs))
    masks = _masks_by_stem(options.mask) if options.mask and options.mask.is_dir() else None
    given = [options.mask] if options.mask else []
    jobs = []
    for source, member in sources:
        candidates = given if masks is None else _matching(masks[unpacked(source).stem], source)
        jobs.append(Job(source, _outputs(source, member, options, many), member, tuple(candidates)))
    _refuse_clashes(jobs, options)
    return jobs


def _expand(name: str, formats: dict[str, str]) -> list[tuple[Path, str | None]]:
    path, member = (Path(name), None) if formats is SOUNDS else split_name(name)
    # Windows leaves patterns to programs.
    if not path.exists() and (matches := glob.glob(str(path))):
        return [(Path(match), member) for match in sorted(matches)]
    if not path.is_dir():
        return [(path, member)]
    entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
    wanted = {
        entry: unpacked(entry).suffix.lower() in formats and not entry.is_dir() for entry in entries
    }
    if not any(wanted.values()):
        raise UsageError(f"{path} holds no file that ends in one of {' '.join(formats)}")
    if others := [entry.name for entry in entries if not wanted[entry]]:
        more = f" and {len(others) - _NAMES_SHOWN} more" if len(others) > _NAMES_SHOWN else ""
        names = ", ".join(others[:_NAMES_SHOWN])
        complain(f"{path}: leaves out subfolders and other formats: {names}{more}")
    return [(entry, None) for entry in entries if wanted[entry]]


def _outputs(source: Path, member: str | None, options: Namespace, many: bool) -> dict[str, Path]:
    """Name the result, and the further files after it."""
    name = unpacked(source)
    keeps = name.suffix.lower() in (ARCHIVES if options.command == "demix" else options.writes)
    suffix = name.suffix if keeps else next(iter(options.writes))
    suffix = f".{options.format}" if options.format else suffix
    result = _place(options.output, name.stem + suffix, options.writes, many)
    if options.format and options.writes[suffix] != options.writes[result.suffix.lower()]:
        raise UsageError(f"--format {options.format} contradicts the name {result.name}")
    mask = (".txt", GAPS) if result.suffix.lower() in SOUNDS else (".png", IMAGES)
    if options.save_mask and _is_stack(source, member):
        mask = (".tif", IMAGES)
    beside = os.path.join(result.parent, "") if options.command == "separate" else None
    outputs = {"result": result}
    for role, where, suffix, formats in (
        ("texture", options.texture or beside, result.suffix, IMAGES),
        ("mask", options.save_mask, *mask),
        ("removed", options.save_removed, result.suffix, SOUNDS),
        ("report", options.report, ".png", FIGURES),
    ):
        if where:
            outputs[role] = _place(where, f"{result.stem}-{role}{suffix}", formats, many)
    return outputs


def _is_stack(source: Path, member: str | None) -> bool:
    if IMAGES.get(unpacked(source).suffix.lower()) not in ("TIFF", "FITS"):
        return False
    from lqopt.io.images.files import read_stack

    try:
        return read_stack(source, math.inf, member).count > 1
    except (ValueError, OSError):  # Its job will say so.
        return False


def _place(where: str, name: str, formats: dict[str, str], many: bool) -> Path:
    """Return `where` itself, or `name` within it if it stands for a folder."""
    path = Path(where)
    if path.is_dir() or (where.endswith(("/", os.sep)) and not path.exists()):
        return path / name
    if many:
        if path.exists() or path.suffix.lower() in formats:
            raise UsageError(f"a batch is written into folders, and {path} is not one")
        return path / name
    try:
        format_to_write(path, formats)
    except ValueError as error:
        raise UsageError(f"{error}, or in / for a folder") from None
    return path


def _masks_by_stem(folder: Path) -> dict[str, list[Path]]:
    masks = defaultdict(list)
    for path in sorted(folder.iterdir()):
        for stem in {path.stem, path.stem.removesuffix("-mask"), path.stem.removesuffix("_mask")}:
            masks[stem].append(path)
    return masks


def _matching(masks: list[Path], source: Path) -> list[Path]:
    formats = SOUNDS | TABLES if source.suffix.lower() in SOUNDS else IMAGES
    return [mask for mask in masks if mask.suffix.lower() in formats and mask != source]


def _refuse_clashes(jobs: list[Job], options: Namespace) -> None:
    """Let no file be written twice, and none be written that the command reads.

    The one exception is a repair in place: an image or a recording that becomes its own result.
    """
    references = {str(mask) for job in jobs for mask in job.masks} | {*(options.operators or ())}
    further = {identity(split_name(reference)[0]) for reference in references}
    sources = {identity(job.source) for job in jobs}
    writers: dict[Path, Job] = {}
    for job in jobs:
        for role, path in job.outputs.items():
            if (rival := writers.get(path.resolve())) is job:
                raise UsageError(f"{path} is named for two outputs")
            if rival:
                raise UsageError(f"{rival.source} and {job.source} would both be written to {path}")
            target = identity(path)
            repair = role == "result" and options.command != "demix"
            in_place = repair and target == identity(job.source)
            if target in further or (target in sources and not in_place):
                raise UsageError(f"{path} is an input, and the {role} would replace it")
            writers[path.resolve()] = job


def identity(path: Path) -> Hashable:
    """Return what all names of one file share, be they links or spelled in another case."""
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
