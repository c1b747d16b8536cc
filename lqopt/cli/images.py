"""The image commands: read each page, call the recipe, write."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lqopt import imaging
from lqopt.arrays import Array
from lqopt.cli import pixels as samples
from lqopt.cli.jobs import Job, Outcome
from lqopt.cli.messages import blaming
from lqopt.io.atomic import save_figure
from lqopt.io.formats import IMAGES, format_to_write
from lqopt.io.images.conversion import (
    as_shown,
    black_and_white,
    cmyk_to_rgb,
    holds_floats,
    require_fit,
)
from lqopt.io.images.files import read_stack, writing
from lqopt.io.images.masks import Masks, writing_masks
from lqopt.io.images.picture import Picture, Stack, cast, full_scale
from lqopt.io.limits import require_within_limit
from lqopt.io.npy import create_npy
from lqopt.parallel.executors import ordered_map, watching
from lqopt.plotting.reports import Panel, image_report
from lqopt.restoration import Restoration

_SUSPICIOUS_SHARE = 0.85  # A mask that covers more is likelier to be inverted than meant.


@dataclass(frozen=True, eq=False)
class _Page:
    """What came of one image: a picture for each output, and what a report shows."""

    pictures: dict[str, Picture]
    notes: tuple[str, ...]
    panels: list[Panel]
    mask: Array | None = None
    history: Array = field(default_factory=lambda: np.empty(0))


def process(job: Job, options: Namespace, executor: Executor | None) -> Outcome:
    """Run an image command on one file, with only a few of its pages in memory at a time."""
    stack = read_stack(job.source, options.max_megapixels, job.member)
    warnings: list[str] = []
    notes: dict[str, None] = {}
    replaced = total = 0
    with ExitStack() as files:
        writers = {
            role: files.enter_context(writing(job.outputs[role], stack.count, warnings, stack))
            for role in ("result", "texture")
            if role in job.outputs
        }
        if "mask" in job.outputs:
            saving = writing_masks(job.outputs["mask"], stack.count, warnings)
            write_mask = files.enter_context(saving)
        pages = files.enter_context(closing(_process_pages(job, options, stack, executor)))
        for number, page in enumerate(pages, 1):
            for role, picture in page.pictures.items():
                writers[role](picture)
            if page.mask is not None:
                replaced += int(np.count_nonzero(page.mask))
                total += page.mask.size
                if "mask" in job.outputs:
                    write_mask(page.mask)
            if number == 1:
                _report(job, page, stack.count)
            notes |= dict.fromkeys(page.notes if stack.count == 1 or page.mask is None else ())
    if options.command == "inpaint" and not options.mask and not replaced:
        raise ValueError("it has no NaN or transparent pixels, so --mask must say what is missing")
    if stack.count > 1:
        summary = [f"replaced {replaced / total:.2%} of the samples"] if total else notes
        notes = dict.fromkeys([f"{stack.count} pages", *summary])
    return Outcome((*stack.notes, *notes), tuple(warnings))


def _process_pages(job: Job, options: Namespace, stack: Stack, executor: Executor | None) -> Any:
    """One image shares out its tiles; the pages of a stack are shared out themselves."""
    inputs = _inputs(job, options, stack)
    if stack.count == 1:
        return ordered_map(partial(_process_page, job, options, executor, True), inputs)
    return ordered_map(partial(_process_quietly, job, options), inputs, executor, total=stack.count)


def _inputs(job: Job, options: Namespace, stack: Stack) -> Iterator[tuple[Picture, Array | None]]:
    """Yield each page with its mask, if a file gives one."""
    if options.gaps:
        raise ValueError("--gaps is for recordings; an image takes --mask")
    if path := job.only_mask(options.mask):
        with blaming("mask", path):
            masks = Masks(path, stack.count, options.max_megapixels, options.invert_mask)
    for picture in stack.pages():
        with blaming("mask", path):
            mask = masks.next_for(picture) if path else None
        yield picture, mask


def _process_quietly(job: Job, options: Namespace, page: tuple[Picture, Array | None]) -> _Page:
    with watching(None):  # The progress bar counts a stack's pages, and not their tiles.
        return _process_page(job, options, None, False, page)


def _process_page(
    job: Job,
    options: Namespace,
    executor: Executor | None,
    alone: bool,
    page: tuple[Picture, Array | None],
) -> _Page:
    """Run the command on one image. If it is `alone` in its file, .npy is written in place."""
    picture, mask = page
    picture = samples.with_rounding_told(picture)
    picture = samples.as_floats(picture) if options.float else picture
    factor = getattr(options, "factor", 1)
    height, width, *channels = picture.pixels.shape
    shape = (height * factor, width * factor, *channels)
    _check_outputs(job, options, picture, shape)
    pixels = samples.for_recipes(picture.pixels)
    settings: dict[str, Any] = {"effort": options.effort, "executor": executor}
    mappable = alone and picture.alpha is None
    if options.command == "separate":
        return _separate(job, picture, pixels, mappable, settings | {"scale": options.scale})
    direct = mappable and pixels.dtype == picture.pixels.dtype
    if direct and format_to_write(job.result, IMAGES) == "NPY":
        settings["out"] = create_npy(job.result, shape, pixels.dtype)
    if options.command == "restore":
        picture, result = _restore(picture, pixels, options, settings)
    elif options.command == "upscale":
        result = imaging.upscale(_extended(picture, pixels), factor, **settings)
    else:
        picture, result = _inpaint(picture, pixels, mask, options, settings)
    restored = samples.with_result(picture, result.restored, result.mask)
    same_size = options.command != "upscale"
    return _Page(
        {"result": restored},
        result.notes or (_summary(result, same_size),),
        _panels(job, restored, before=picture, after=restored),
        result.mask if same_size else None,
        result.history,
    )


def _check_outputs(job: Job, options: Namespace, picture: Picture, shape: tuple[int, ...]) -> None:
    """Fail now, rather than after the work."""
    require_within_limit(shape[:2], options.max_megapixels, "the result")
    for path in (job.result, job.outputs.get("texture", job.result)):
        format = format_to_write(path, IMAGES)
        require_fit(shape, picture, format)
        if options.float and not holds_floats(format):
            raise ValueError(
                f"{format} cannot hold the samples of --float; write TIFF, FITS or .npy"
            )


def _restore(
    picture: Picture, pixels: Array, options: Namespace, settings: dict[str, Any]
) -> tuple[Picture, Restoration]:
    settings = settings | {"strength": options.strength, "denoise": options.denoise}
    asked = options.noise or options.denoise
    if not asked and (colours := samples.dithered_colours(picture)):
        doubt = f"takes the dots of a {colours}-colour image for dithering; --noise KIND repairs it"
        untouched = Restoration(pixels.copy(), np.zeros(pixels.shape, bool), notes=("unchanged",))
        return picture.changed(doubt), untouched
    result = imaging.restore(_extended(picture, pixels), noise=options.noise, **settings)
    if (erased := samples.erased(picture)) is not None:
        result = replace(result, mask=result.mask & ~samples.shaped_like(erased, pixels))
    return picture, result


def _extended(picture: Picture, pixels: Array) -> Array:
    """Continue the picture under its erased pixels, whose colour would bleed into their border."""
    erased = samples.erased(picture)
    return pixels if erased is None else imaging.inpaint(pixels, erased, effort="fast").restored


def _inpaint(
    picture: Picture,
    pixels: Array,
    mask: Array | None,
    options: Namespace,
    settings: dict[str, Any],
) -> tuple[Picture, Restoration]:
    """Fill what the mask marks, or else the NaN samples, or else the transparent pixels."""
    if mask is None and not (pixels.dtype.kind == "f" and np.isnan(pixels).any()):
        picture, mask = _holes_in_alpha(picture)
    elif mask is not None and (share := np.count_nonzero(mask) / mask.size) > _SUSPICIOUS_SHARE:
        doubt = f"the mask covers {share:.0%}; if it marks what to keep, try --invert-mask"
        picture = picture.changed(doubt) if not options.invert_mask else picture
    hidden = samples.hidden(picture)
    if hidden is None:
        return picture, imaging.inpaint(pixels, mask, **settings)
    # What lies under transparent pixels is not evidence. They are filled too, and then put back.
    wanted = np.isnan(pixels) if mask is None else samples.shaped_like(mask, pixels)
    unknown = wanted | samples.shaped_like(hidden, pixels)
    result = imaging.inpaint(pixels, wanted if unknown.all() else unknown, **settings)
    return picture, replace(result, mask=wanted | np.isnan(pixels), notes=())


def _holes_in_alpha(picture: Picture) -> tuple[Picture, Array]:
    alpha = None if picture.alpha_kind == "unspecified" else picture.alpha
    if alpha is None or not (holes := alpha < full_scale(alpha.dtype)).any():
        return picture, np.zeros(picture.pixels.shape[:2], bool)
    opaque = np.full_like(alpha, full_scale(alpha.dtype))
    return picture.changed("makes the filled pixels opaque", alpha=opaque), holes


def _summary(result: Restoration, same_size: bool) -> str:
    if same_size:
        return f"replaced {np.count_nonzero(result.mask) / result.mask.size:.2%} of the samples"
    return "enlarged to {1}x{0}".format(*result.restored.shape)


def _separate(
    job: Job, picture: Picture, pixels: Array, mappable: bool, settings: dict[str, Any]
) -> _Page:
    """Return two parts that still sum to the input when written, if the formats allow."""
    paths = job.result, job.outputs["texture"]
    formats = [format_to_write(path, IMAGES) for path in paths]
    arrays = formats == ["NPY", "NPY"]
    if arrays and mappable:
        floats = np.promote_types(pixels.dtype, np.float32)
        settings["out"] = tuple(create_npy(path, pixels.shape, floats) for path in paths)
    parts = imaging.separate(pixels, **settings)
    cartoon, texture, dtype = parts.cartoon, parts.texture, picture.pixels.dtype
    note = "the two sum to the input"
    if dtype.kind != "f" and not arrays:
        grey = (full_scale(pixels.dtype) + 1) // 2 if dtype.kind == "u" else 0
        cartoon, texture = samples.integer_parts(picture.pixels, texture, grey)
        note += f" plus {grey}, which stands for no texture" * (grey > 0)
    elif not holds_floats(formats[1]):
        black, white = black_and_white(pixels)
        texture = (texture / (white - black) + 0.5).clip(0, 1)
        note = "mid-grey stands for no texture"
    pictures = {
        role: replace(samples.unscaled(picture), pixels=part)
        for role, part in (("result", cartoon), ("texture", texture))
    }
    panels = _panels(job, picture, image=picture, cartoon=pictures["result"])
    panels += [Panel.around_zero("texture", parts.texture)] if panels else []
    return _Page(pictures, (f"cartoon and texture; {note}",), panels)


def _panels(job: Job, reference: Picture, **pictures: Picture) -> list[Panel]:
    """Show the pictures on the scale of `reference`, if a report is wanted."""
    if "report" not in job.outputs:
        return []
    panels = []
    for title, picture in pictures.items():
        if picture.colours == "CMYK" or picture.storage.min_is_white:
            picture = replace(picture, pixels=cast(picture.pixels, reference.pixels.dtype))
        if picture.colours == "CMYK":
            panels.append(Panel(title, cmyk_to_rgb(picture).pixels))
        else:
            scale = black_and_white(as_shown(reference).pixels)
            panels.append(Panel(title, as_shown(picture).pixels, *scale))
    return panels


def _report(job: Job, page: _Page, count: int) -> None:
    if "report" in job.outputs:
        caption = [job.source.name + f", page 1 of {count}" * (count > 1), *page.notes]
        figure = image_report(page.panels, page.mask, page.history, caption)
        save_figure(job.outputs["report"], figure)
