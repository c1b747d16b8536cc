"""Fitting a picture into a format, with a record of all that this changes."""

import io
from dataclasses import dataclass, fields, replace

import numpy as np
from PIL import Image, ImageCms

from lqopt.arrays import Array
from lqopt.io.images.gif import fit_palette
from lqopt.io.images.picture import Metadata, Picture, cast, compute, full_scale


@dataclass(frozen=True)
class _Capacity:
    """What a format can hold. No `dtypes` means all."""

    metadata: tuple[str, ...] = ()
    dtypes: tuple[type, ...] = (np.uint8,)
    colours: tuple[str, ...] = ("grey", "RGB")
    alpha: bool = True
    longest_side: int = 2**31 - 1


_ANY_COLOURS = ("grey", "RGB", "CMYK", "bands")
_COMMON = ("icc", "exif", "xmp")
_CAPACITIES = {
    "PNG": _Capacity(
        (*_COMMON, "dpi", "scale", "comment", "png_text", "png_chunks"),
        dtypes=(np.uint8, np.uint16),
        longest_side=1_000_000,  # The limit of libpng.
    ),
    "JPEG": _Capacity(
        (*_COMMON, "dpi", "comment", "jpeg_iptc"),
        colours=("grey", "RGB", "CMYK"),
        alpha=False,
        longest_side=65500,
    ),
    "TIFF": _Capacity(
        (*_COMMON, "dpi", "scale", "tiff_tags", "tiff_description", "tiff_colormap"),
        dtypes=(),
        colours=_ANY_COLOURS,
    ),
    "BMP": _Capacity(("dpi",)),
    "WebP": _Capacity(_COMMON, colours=("RGB",), longest_side=16383),
    "GIF": _Capacity(("comment",), longest_side=65535),
    "FITS": _Capacity(("fits_headers",), dtypes=(), colours=_ANY_COLOURS, alpha=False),
    "NPY": _Capacity(dtypes=(), colours=_ANY_COLOURS),
}
_JPEG_SEGMENT_BYTES = 65504  # What fits in one segment beside the longest of their headings.
_USUAL_WHITES = (1, 255, 65535)
_OVERSHOOT = 0.25  # Restored edges may pass black and white by this much of the range.


def holds_floats(format: str) -> bool:
    """Return whether the format can hold floating-point samples."""
    return not _CAPACITIES[format].dtypes


def require_fit(shape: tuple[int, ...], picture: Picture, format: str) -> None:
    """Refuse what no conversion would mend, before any work is spent on it."""
    capacity = _CAPACITIES[format]
    if max(shape[:2]) > capacity.longest_side:
        raise ValueError(
            f"{format} holds at most {capacity.longest_side} pixels a side; write TIFF"
        )
    if picture.colours == "bands" and "bands" not in capacity.colours and not _as_alpha(picture):
        raise ValueError(f"{format} cannot hold {shape[2]} channels; write TIFF or .npy")


def fit(picture: Picture, format: str) -> Picture:
    """Return the nearest picture that `format` can hold; its `changes` tell the difference."""
    capacity = _CAPACITIES[format]
    require_fit(picture.pixels.shape, picture, format)
    if picture.storage.min_is_white and capacity.dtypes:
        picture = as_shown(picture).changed("inverts the MinIsWhite values, to look the same")
    elif picture.storage.min_is_white and format != "TIFF":
        picture = picture.changed("keeps the values, but not that the least of them is white")
    if picture.colours == "bands" and "bands" not in capacity.colours:
        split = Picture.split(picture.pixels, "grey", True)
        picture = picture.changed(
            "takes the last channel as alpha",
            pixels=split.pixels,
            alpha=split.alpha,
            colours="grey" if split.pixels.ndim == 2 else "RGB",
        )
    if picture.alpha_kind == "premultiplied" and format != "TIFF":
        picture = _divide_by_alpha(picture)
    if picture.alpha_kind == "unspecified" and format not in ("TIFF", "NPY"):
        picture = picture.changed("drops the extra channel", alpha=None)
    if picture.alpha is not None and not capacity.alpha:
        picture = picture.changed("drops the alpha channel", alpha=None)
    if picture.colours == "CMYK" and "CMYK" not in capacity.colours:
        picture = cmyk_to_rgb(picture)
    if capacity.dtypes and picture.pixels.dtype not in capacity.dtypes:
        picture = _reduce_depth(picture, np.dtype(capacity.dtypes[-1]))
    if picture.colours not in capacity.colours:
        picture = picture.changed("stores grey as RGB")
        picture = _drop(picture, "icc") if picture.metadata.icc else picture
    if format == "JPEG":
        picture = picture.changed("JPEG is lossy, so clean samples change too")
    if format == "GIF":
        picture = fit_palette(picture)
    if format == "FITS" and picture.samples().ndim == 3:
        picture = picture.changed("stores the channels as the planes of a cube")
    return _fit_metadata(picture, format)


def as_shown(picture: Picture) -> Picture:
    """Return a picture in which the least value is black."""
    if not picture.storage.min_is_white:
        return picture
    black, white = black_and_white(picture.pixels)
    pixels = compute(picture.pixels.dtype, lambda x: black + white - x, picture.pixels)
    return replace(picture, pixels=pixels, storage=replace(picture.storage, min_is_white=False))


def _as_alpha(picture: Picture) -> bool:
    return picture.alpha is None and picture.pixels.shape[2] in (2, 4)


def _divide_by_alpha(picture: Picture) -> Picture:
    assert picture.alpha is not None
    opacity = picture.alpha / np.float32(full_scale(picture.alpha.dtype))
    opacity = np.where(opacity > 0, opacity, 1)
    pixels = picture.pixels / (opacity[..., None] if picture.pixels.ndim == 3 else opacity)
    pixels = cast(pixels, picture.pixels.dtype)
    return picture.changed("undoes the premultiplied alpha", pixels=pixels, alpha_kind="straight")


def cmyk_to_rgb(picture: Picture) -> Picture:
    """Convert inks to sRGB, by the picture's profile if it has a usable one."""
    if picture.pixels.dtype != np.uint8:
        picture = _reduce_depth(picture, np.dtype(np.uint8))
    inks = Image.frombytes("CMYK", picture.pixels.shape[1::-1], picture.pixels.tobytes())
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(picture.metadata.icc or b""))
        rgb = ImageCms.profileToProfile(
            inks, profile, ImageCms.createProfile("sRGB"), outputMode="RGB"
        )
    except (OSError, ImageCms.PyCMSError):
        rgb = inks.convert("RGB")
    picture = picture.changed("converts CMYK to RGB", pixels=np.asarray(rgb), colours="RGB")
    return _drop(picture, "icc") if picture.metadata.icc else picture


def black_and_white(pixels: Array) -> tuple[float, float]:
    """Return the values that stand for black and white, judged by the samples if need be."""
    if pixels.dtype in (np.uint8, np.uint16):
        return 0, full_scale(pixels.dtype)
    finite = pixels[np.isfinite(pixels)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0, 0)
    for white in _USUAL_WHITES:
        slack = _OVERSHOOT * white if pixels.dtype.kind == "f" else 0
        if -slack <= low and high <= white + slack and high - low >= (white > 1) * white / 16:
            return 0, white
    return low, max(high, low + 1)


def _reduce_depth(picture: Picture, dtype: np.dtype) -> Picture:
    def rescale(values: Array, black: float, white: float) -> Array:
        gain = full_scale(dtype) / (white - black)
        return compute(dtype, lambda x: np.fmax(x - black, 0) * gain, values)

    if np.isnan(picture.pixels).any():
        picture = picture.changed("turns NaN into black")
    source, alpha = picture.pixels.dtype, picture.alpha
    black, white = black_and_white(picture.pixels)
    change = f"reduces {8 * source.itemsize}-bit samples to {8 * dtype.itemsize} bits"
    if source != np.uint16:
        change = (
            f"reduces {source} samples to {8 * dtype.itemsize} bits, "
            f"with {black:g} as black and {white:g} as white"
        )
    return picture.changed(
        change,
        pixels=rescale(picture.pixels, black, white),
        alpha=None if alpha is None else rescale(alpha, 0, full_scale(source)),
    )


def _fit_metadata(picture: Picture, format: str) -> Picture:
    for field in fields(Metadata):
        value = getattr(picture.metadata, field.name)
        one_segment = format == "JPEG" and field.name in ("exif", "xmp")
        too_long = one_segment and len(value or b"") > _JPEG_SEGMENT_BYTES
        fractional = format == "PNG" and field.name == "scale" and np.mod(value or 0, 1).any()
        if value and (too_long or fractional or field.name not in _CAPACITIES[format].metadata):
            picture = _drop(picture, field.name)
    return picture


def _drop(picture: Picture, name: str) -> Picture:
    label = next(field.metadata["label"] for field in fields(Metadata) if field.name == name)
    if name == "png_chunks":
        names = (chunk.decode() for chunk, _ in picture.metadata.png_chunks)
        label += f" {', '.join(dict.fromkeys(names))}"
    metadata = replace(picture.metadata, **{name: getattr(Metadata(), name)})
    return picture.changed(f"drops {label}", metadata=metadata)
