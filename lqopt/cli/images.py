"""The image commands: read, call the recipe, write."""

from argparse import Namespace
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from lqopt import imaging
from lqopt.arrays import Array
from lqopt.cli.jobs import Job, Outcome
from lqopt.cli.messages import blaming
from lqopt.io.atomic import save_figure
from lqopt.io.formats import IMAGES, format_to_write
from lqopt.io.images.conversion import black_and_white, cmyk_to_rgb, holds_floats, require_fit
from lqopt.io.images.files import read_image, write_image
from lqopt.io.images.masks import read_mask, write_mask
from lqopt.io.images.picture import (
    Picture,
    cast,
    compute,
    full_scale,
    require_within_limit,
    resampled,
)
from lqopt.io.npy import create_npy
from lqopt.plotting.reports import Panel, image_report
from lqopt.restoration import Restoration

_RECIPE_DTYPES = (np.uint8, np.uint16, np.float32, np.float64)
_SUSPICIOUS_SHARE = 0.85  # A mask that covers more is likelier to be inverted than meant.


def process(job: Job, options: Namespace, executor: Executor | None) -> Outcome:
    """Run an image command on one file."""
    picture = read_image(job.source, options.max_megapixels)
    if options.float:
        picture = _as_floats(picture)
    factor = getattr(options, "factor", 1)
    height, width, *channels = picture.pixels.shape
    shape = (height * factor, width * factor, *channels)
    _check_outputs(job, options, picture, shape)
    pixels = _for_recipes(picture.pixels)
    settings: dict[str, Any] = {"effort": options.effort, "executor": executor}
    if options.command == "separate":
        return _separate(job, picture, pixels, settings | {"scale": options.scale})
    direct = picture.alpha is None and pixels.dtype == picture.pixels.dtype
    if direct and format_to_write(job.result, IMAGES) == "NPY":
        settings["out"] = create_npy(job.result, shape, pixels.dtype)
    if options.command == "restore":
        result = imaging.restore(pixels, noise=options.noise, **settings)
    elif options.command == "upscale":
        result = imaging.upscale(pixels, factor, **settings)
    else:
        picture, mask = _find_missing(job, options, picture)
        result = imaging.inpaint(pixels, mask, **settings)
    return _save(job, picture, result)


def _check_outputs(job: Job, options: Namespace, picture: Picture, shape: tuple[int, ...]) -> None:
    """Fail now, rather than after the work."""
    require_within_limit(shape[0], shape[1], options.max_megapixels, "the result")
    for path in (job.result, job.outputs.get("texture", job.result)):
        format = format_to_write(path, IMAGES)
        require_fit(shape, picture, format)
        if options.float and not holds_floats(format):
            raise ValueError(f"{format} cannot hold the samples of --float; write TIFF or .npy")


def _as_floats(picture: Picture) -> Picture:
    if picture.pixels.dtype.kind == "f":
        return picture
    pixels = _for_recipes(picture.pixels)
    white = np.float32(full_scale(pixels.dtype))
    alpha = None if picture.alpha is None else picture.alpha / white
    return replace(picture, pixels=pixels / white, alpha=alpha)


def _for_recipes(pixels: Array) -> Array:
    """Return the same values in a dtype that the recipes take."""
    native = pixels.dtype.newbyteorder("=")
    if native in _RECIPE_DTYPES:
        return pixels.astype(native, copy=False)
    if native.kind in "iu" and pixels.min() >= 0 and pixels.max() <= np.iinfo(np.uint16).max:
        return pixels.astype(np.min_scalar_type(pixels.max()))
    return pixels.astype(np.promote_types(native, np.float32))


def _find_missing(job: Job, options: Namespace, picture: Picture) -> tuple[Picture, Array | None]:
    """Return the picture and its mask, which is None if NaN marks the holes."""
    if options.gaps:
        raise ValueError("--gaps is for recordings; an image takes --mask")
    path = job.only_mask(options.mask)
    if path:
        with blaming("mask", path):
            mask = read_mask(path, picture, options.max_megapixels, invert=options.invert_mask)
        if (share := np.count_nonzero(mask) / mask.size) > _SUSPICIOUS_SHARE:
            doubt = f"the mask covers {share:.0%}; if it marks what to keep, try --invert-mask"
            picture = picture.changed(doubt) if not options.invert_mask else picture
        return picture, mask
    if picture.pixels.dtype.kind == "f" and np.isnan(picture.pixels).any():
        return picture, None
    alpha = None if picture.alpha_kind == "unspecified" else picture.alpha
    if alpha is None or not (holes := alpha < full_scale(alpha.dtype)).any():
        raise ValueError("it has no NaN or transparent pixels, so --mask must say what is missing")
    opaque = np.full_like(alpha, full_scale(alpha.dtype))
    return picture.changed("makes the filled pixels opaque", alpha=opaque), holes


def _save(job: Job, picture: Picture, result: Restoration) -> Outcome:
    pixels = cast(result.restored, picture.pixels.dtype)
    same_size = pixels.shape == picture.pixels.shape
    restored = replace(picture, pixels=pixels) if same_size else resampled(picture, pixels)
    warnings = write_image(job.result, restored)
    if "mask" in job.outputs:
        write_mask(job.outputs["mask"], result.mask)
    notes = result.notes or (_summary(result, same_size),)
    if "report" in job.outputs:
        panels = [_panel("before", picture, restored), _panel("after", restored, restored)]
        mask = result.mask if same_size else None
        figure = image_report(panels, mask, result.history, [job.source.name, *notes])
        save_figure(job.outputs["report"], figure)
    return Outcome(notes, warnings)


def _summary(result: Restoration, same_size: bool) -> str:
    if same_size:
        return f"replaced {np.count_nonzero(result.mask) / result.mask.size:.2%} of the samples"
    return "enlarged to {1}x{0}".format(*result.restored.shape)


def _separate(job: Job, picture: Picture, pixels: Array, settings: dict[str, Any]) -> Outcome:
    """Write the two parts so that they still sum to the input, if the formats allow."""
    paths = job.result, job.outputs["texture"]
    formats = [format_to_write(path, IMAGES) for path in paths]
    mapped = formats == ["NPY", "NPY"]
    if mapped and picture.alpha is None:
        floats = np.promote_types(pixels.dtype, np.float32)
        settings["out"] = tuple(create_npy(path, pixels.shape, floats) for path in paths)
    parts = imaging.separate(pixels, **settings)
    cartoon, texture, dtype = parts.cartoon, parts.texture, picture.pixels.dtype
    note = "the two sum to the input"
    if dtype.kind != "f" and not mapped:
        grey = (full_scale(pixels.dtype) + 1) // 2 if dtype.kind == "u" else 0
        cartoon, texture = _as_integers(picture.pixels, texture, grey)
        note += f" plus {grey}, which stands for no texture" * (grey > 0)
    elif not holds_floats(formats[1]):
        black, white = black_and_white(pixels)
        texture = (texture / (white - black) + 0.5).clip(0, 1)
        note = "mid-grey stands for no texture"
    warnings = write_image(paths[0], replace(picture, pixels=cartoon))
    warnings += write_image(paths[1], replace(picture, pixels=texture))
    if "report" in job.outputs:
        panels = [
            _panel("image", picture, picture),
            _panel("cartoon", replace(picture, pixels=cartoon), picture),
            Panel.around_zero("texture", parts.texture),
        ]
        save_figure(
            job.outputs["report"], image_report(panels, None, np.empty(0), [job.source.name])
        )
    return Outcome((f"cartoon and texture; {note}",), warnings)


def _as_integers(image: Array, texture: Array, grey: int) -> tuple[Array, Array]:
    """Return a cartoon and a texture in the image's dtype, which sum to it plus `grey` exactly."""
    wanted = compute(image.dtype, lambda detail: detail + grey, texture)

    def remainder(part: Array) -> Array:
        return compute(image.dtype, lambda whole, taken: whole + grey - taken, image, part)

    cartoon = remainder(wanted)
    return cartoon, remainder(cartoon)


def _panel(title: str, picture: Picture, reference: Picture) -> Panel:
    """Show `picture` on the scale of `reference`."""
    if picture.colours == "CMYK":
        rounded = replace(picture, pixels=cast(picture.pixels, reference.pixels.dtype))
        return Panel(title, cmyk_to_rgb(rounded).pixels)
    return Panel(title, picture.pixels, *black_and_white(reference.pixels))
