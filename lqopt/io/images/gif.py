"""Writing GIF, which holds 256 colours. One of them may stand for transparency."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from scipy.spatial import KDTree

from lqopt.arrays import Array
from lqopt.io.images.picture import Picture

_ENTRIES = 256


def fit_palette(picture: Picture) -> Picture:
    """Return the nearest picture that GIF holds. Pixels from the source's palette do not change."""
    if picture.alpha is not None and not np.isin(picture.alpha, (0, 255)).all():
        alpha = np.uint8(255) * (picture.alpha > 127)
        picture = picture.changed("makes each pixel either opaque or transparent", alpha=alpha)
    colours, indices, hidden = _indexed(picture)
    room = _ENTRIES - bool(hidden.any())
    if len(colours) <= room:
        return picture
    palette = picture.storage.palette
    if palette is not None:
        palette = colours[np.isin(_packed(colours), _packed(palette))]
    if palette is not None and 0 < len(palette) <= room:
        picture = picture.changed("gives new pixels the nearest colour of the palette")
    else:
        reduced = Image.fromarray(colours[indices]).quantize(room)
        palette = np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[:room]
        picture = picture.changed(f"reduces the image to {room} colours")
    pixels = palette[KDTree(palette).query(colours)[1]][indices]
    pixels[hidden] = _rgb(picture)[hidden]
    return replace(picture, pixels=pixels[..., 0] if picture.colours == "grey" else pixels)


def write(file: BinaryIO, picture: Picture, options: dict[str, Any]) -> None:
    """Write a picture that has passed `fit_palette`."""
    colours, indices, hidden = _indexed(picture)
    if hidden.any():
        indices[hidden] = len(colours)
        options = options | {"transparency": len(colours)}
        colours = np.vstack([colours, _rgb(picture)[hidden][:1]])
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(colours.tobytes())
    image.save(file, "GIF", optimize=False, **options)


def _indexed(picture: Picture) -> tuple[Array, Array, Array]:
    """Return the visible colours, each pixel's index among them, and where pixels are hidden."""
    rgb = _rgb(picture)
    hidden = np.zeros(rgb.shape[:2], bool) if picture.alpha is None else picture.alpha == 0
    visible = rgb[~hidden]
    _, firsts, inverse = np.unique(_packed(visible), return_index=True, return_inverse=True)
    indices = np.zeros(hidden.shape, np.intp)
    indices[~hidden] = inverse
    return visible[firsts], indices, hidden


def _rgb(picture: Picture) -> Array:
    return np.broadcast_to(np.atleast_3d(picture.pixels), (*picture.pixels.shape[:2], 3))


def _packed(colours: Array) -> Array:
    return colours @ np.array([1 << 16, 1 << 8, 1], np.int32)
