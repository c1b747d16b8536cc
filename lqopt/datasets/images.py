"""A sample photograph, and seeded ways to damage any image.

Images are (H, W) or (H, W, C). Black is 0; white is the largest value of an integer dtype, and 1
for floats. Every corruption returns ``(damaged, mask)``: a new array, and a boolean array of the
same shape that is true at the samples hit.
"""

import string
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from lqopt.arrays import Array
from lqopt.datasets.synthetic import Seed


def photograph() -> Array:
    """Return the U.S. Navy's public-domain portrait of Grace Hopper that Matplotlib ships.

    Returns
    -------
    numpy.ndarray
        RGB, uint8, of shape (600, 512, 3).
    """
    matplotlib = find_spec("matplotlib")  # Finding it is much quicker than importing it.
    if matplotlib is None or matplotlib.origin is None:
        raise ModuleNotFoundError("the sample photograph comes with Matplotlib: install it")
    folder = Path(matplotlib.origin).parent / "mpl-data" / "sample_data"
    with Image.open(folder / "grace_hopper.jpg") as picture:
        return np.array(picture.convert("RGB"))


def salt_and_pepper(
    image: ArrayLike,
    density: float = 0.3,
    *,
    salt: float = 0.5,
    per_channel: bool = True,
    seed: Seed = None,
) -> tuple[Array, Array]:
    """Set random samples to white or black.

    Parameters
    ----------
    image : array_like
        The clean image.
    density : float
        The probability that a sample is hit.
    salt : float
        The probability that a hit is white: 1 gives salt alone, 0 pepper alone.
    per_channel : bool
        Whether channels are hit independently, or whole pixels at once.
    seed : int or numpy.random.Generator, optional
        Makes the damage repeatable.

    Returns
    -------
    damaged, mask : numpy.ndarray
    """
    image, rng = _checked(image, density=density, salt=salt), np.random.default_rng(seed)
    mask = _hits(image, density, per_channel, rng)
    return _overwrite(image, mask, _hits(image, salt, per_channel, rng) * _white(image))


def random_impulses(
    image: ArrayLike, density: float = 0.3, *, per_channel: bool = False, seed: Seed = None
) -> tuple[Array, Array]:
    """Give random pixels uniform random values, drawn anew for each channel.

    The parameters and results are those of `salt_and_pepper`.
    """
    image, rng = _checked(image, density=density), np.random.default_rng(seed)
    mask = _hits(image, density, per_channel, rng)
    if image.dtype.kind == "f":
        return _overwrite(image, mask, rng.random(image.shape))
    return _overwrite(image, mask, rng.integers(0, _white(image), image.shape, endpoint=True))


def missing_pixels(
    image: ArrayLike, density: float = 0.3, *, seed: Seed = None
) -> tuple[Array, Array]:
    """Set random pixels to black, for inpainting with the mask given.

    The parameters and results are those of `salt_and_pepper`.
    """
    return salt_and_pepper(image, density, salt=0.0, per_channel=False, seed=seed)


def hot_pixels(
    image: ArrayLike, density: float = 0.001, *, dead: float = 0.25, seed: Seed = None
) -> tuple[Array, Array]:
    """Imitate a sensor's defects: rare pixels that are far too bright, or black.

    A hot pixel reads 80 to 100 % of white, in one channel or in all. The share `dead` of the
    defects are black. The other parameters and the results are those of `salt_and_pepper`.
    """
    image, rng = _checked(image, density=density, dead=dead), np.random.default_rng(seed)
    defective = _hits(image, density, False, rng)
    black = _hits(image, dead, False, rng)
    whole = black | _hits(image, 0.5, False, rng)
    if image.ndim == 3:
        chosen = rng.integers(image.shape[2], size=(*image.shape[:2], 1))
        defective = defective & (whole | (chosen == np.arange(image.shape[2])))
    glow = rng.uniform(0.8, 1.0, image.shape) * _white(image)
    return _overwrite(image, defective, np.where(black, 0, glow))


def scratches(
    image: ArrayLike, density: float = 0.05, *, colour: ArrayLike | None = None, seed: Seed = None
) -> tuple[Array, Array]:
    """Draw bent lines 1 to 3 pixels wide, and small text, until `density` of the image is covered.

    `colour` is one value or one per channel, in the image's units, and white by default. The other
    parameters and the results are those of `salt_and_pepper`.
    """
    image, rng = _checked(image, density=density), np.random.default_rng(seed)
    canvas = Image.new("1", (image.shape[1], image.shape[0]))
    pen = ImageDraw.Draw(canvas)
    # Counting is slower than drawing, so a large image gets several marks between counts.
    marks = 1 + int(density * canvas.width * canvas.height) // 20_000
    while np.asarray(canvas).mean() < density:
        for _ in range(marks):
            draw = _draw_line if rng.random() < 0.5 else _draw_text
            draw(pen, rng.uniform(-0.05, 1, 2) * canvas.size, rng)
    mask = np.asarray(canvas.convert("L")).reshape(_pixel_shape(image)) > 0
    return _overwrite(image, mask, _white(image) if colour is None else colour)


def _draw_line(pen: ImageDraw.ImageDraw, start: Array, rng: np.random.Generator) -> None:
    headings = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.15, 8))
    steps = rng.uniform(5, 30) * np.column_stack([np.cos(headings), np.sin(headings)])
    corners = np.vstack([start, start + np.cumsum(steps, axis=0)])
    pen.line(corners.ravel().tolist(), fill=1, width=int(rng.integers(1, 4)))


def _draw_text(pen: ImageDraw.ImageDraw, start: Array, rng: np.random.Generator) -> None:
    letters = rng.choice(list(string.ascii_letters + string.digits + 8 * " "), rng.integers(5, 20))
    font = ImageFont.load_default(int(rng.integers(11, 19)))
    pen.text((int(start[0]), int(start[1])), "".join(letters), fill=1, font=font)


def _checked(image: ArrayLike, **probabilities: float) -> Array:
    image = np.asarray(image)
    if image.ndim not in (2, 3) or image.size == 0:
        raise ValueError(f"an image is (H, W) or (H, W, C) and not empty, not {image.shape}")
    if image.dtype.kind not in "uf":
        raise TypeError(f"an image holds unsigned integers or floats, not {image.dtype}")
    for name, probability in probabilities.items():
        if not 0 <= probability <= 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {probability}")
    return image


def _white(image: Array) -> int:
    return 1 if image.dtype.kind == "f" else int(np.iinfo(image.dtype).max)


def _pixel_shape(image: Array) -> tuple[int, ...]:
    """Return the shape of one value a pixel, such that it broadcasts against `image`."""
    return image.shape[:2] + (1,) * (image.ndim - 2)


def _hits(image: Array, probability: float, per_channel: bool, rng: np.random.Generator) -> Array:
    return rng.random(image.shape if per_channel else _pixel_shape(image)) < probability


def _overwrite(image: Array, mask: Array, values: ArrayLike) -> tuple[Array, Array]:
    mask = np.broadcast_to(mask, image.shape).copy()
    return np.where(mask, np.asarray(values).astype(image.dtype), image), mask
