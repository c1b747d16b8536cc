"""Fit the weights by which `restore` tells dust from highlights, and print them.

    python -m tests.benchmarks.dust_weights --data DIR

DIR holds ``kodak/`` and ``dust.png``. Dust and drawn cracks are laid over crops in colour, in grey
and toned. The photographs that `real_damage` measures dust on are left out.
"""

import argparse
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from sklearn.linear_model import LogisticRegression

from lqopt import datasets
from lqopt.imaging.damage import filters, specks
from tests.benchmarks.images import photographs
from tests.benchmarks.real_damage import HELD_OUT, dust_cover

SIDE = 224


def crack_cover(side, rng):
    """Return the opacity of wandering cracks, which fade and branch, and of some flecks."""
    canvas = Image.new("L", (4 * side, 4 * side))
    pen, starts = ImageDraw.Draw(canvas), list(rng.uniform(0, 4 * side, (6, 2)))
    for _ in range(rng.integers(3, 10)):
        headings = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.2, rng.integers(5, 40)))
        headings += rng.normal(0, 0.35, headings.size)
        steps = 18 * np.column_stack([np.cos(headings), np.sin(headings)])
        corners = starts[rng.integers(len(starts))] + np.cumsum(steps, axis=0)
        starts.append(corners[rng.integers(len(corners))])
        width, opacity = rng.choice([3, 4, 5, 6, 8, 12, 20]), rng.uniform(0.3, 1)
        for segment in np.hstack([corners[:-1], corners[1:]]).tolist():
            grey = int(255 * min(opacity * rng.uniform(0.6, 1.2), 1))
            pen.line(segment, fill=grey, width=int(width * rng.uniform(0.7, 1.3)))
    for _ in range(rng.integers(60)):
        centre, radii = rng.uniform(0, 4 * side, 2), rng.uniform(2, 6, 2)
        pen.ellipse([*(centre - radii), *(centre + radii)], fill=int(rng.uniform(70, 255)))
    return np.array(canvas.reduce(4)) / 255


def example(photo, zoom, cover_of, toned, rng):
    """Return a crop as planes under light dust, or the negative under dark, and the cover."""
    size = [int(zoom * length) for length in photo.shape[1::-1]]
    photo = np.array(Image.fromarray(photo).resize(size, Image.LANCZOS), float)
    side = min(*size, SIDE)
    top, left = (rng.integers(length - side + 1) for length in photo.shape[:2])
    clean, dark = photo[top : top + side, left : left + side], rng.random() < 0.3
    cover = gaussian_filter(cover_of(side, rng), rng.uniform(0.4, 0.9))
    colour = rng.uniform(*((5, 30) if dark else (220, 255)), 3)
    if toned:
        tone = rng.random() * np.array([0, 0.25, 0.8])
        grey = clean.mean(axis=2, keepdims=True) * rng.uniform(0.55, 0.9) + rng.uniform(10, 50)
        clean, colour = grey * (1 - tone), colour.mean() * (1 - tone * rng.random() ** 2)
    if cover_of is crack_cover and not dark and rng.random() < 0.5:  # A raised edge casts a shadow.
        shadow = np.roll(cover, rng.choice([-2, -1, 1, 2], 2), (0, 1))
        clean = clean * (1 - rng.uniform(0.2, 0.6) * shadow[:, :, None])
    dusty = clean + cover[:, :, None] * (colour - clean)
    dusty = np.clip(dusty + rng.normal(0, rng.uniform(0.5, 3), dusty.shape), 0, 255)
    return filters.planes(np.float32(255 - dusty if dark else dusty)), cover


def examples(data, rng):
    outlines = {k: Image.open(data / "dust.png").convert("L").reduce(k) for k in (1, 2, 3, 4, 6)}
    dust = {k: lambda side, rng, k=k: dust_cover(outlines[k], (side, side), rng) for k in outlines}
    kodak = dict(enumerate(photographs(data, None), 1))
    portraits = [skimage.data.astronaut(), datasets.photograph(), *map(kodak.get, (4, 12, 17, 18))]
    for photo in [kodak[k] for k in kodak if k not in HELD_OUT] + portraits:
        for cover_of in (
            crack_cover,
            crack_cover,
            dust[2],
            dust[3],
            dust[4],
            dust[rng.choice([1, 6])],
        ):
            toned = rng.random() < (0.6 if cover_of is crack_cover else 0.25)
            yield example(photo, rng.choice([0.6, 1, 1, 1, 1.5]), cover_of, toned, rng)
    for photo in portraits:  # In a small print, eyes and collars are as thin as cracks.
        for zoom in np.linspace(0.3, 0.6, 9):
            yield example(photo, zoom, crack_cover, rng.random() < 0.9, rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    rng, rows = np.random.default_rng(0), []
    for image, cover in examples(parser.parse_args().data, rng):
        for labels, measures in specks.features(image):
            areas = np.exp(measures["area"])
            purity = np.bincount(labels.ravel(), cover.ravel() > 0.1)[1:] / areas
            # A patch counts by the harm of mistaking it, and the many small ones are sampled.
            harm = np.where(purity > 0.7, areas**0.75, 1.5 * areas**0.9)
            harm *= np.exp(1.2 * measures["contrast"]) / 150
            kept = (3 * rng.random(harm.size) < harm) & (np.abs(purity - 0.6) > 0.1)
            kept &= measures["contrast"] > np.log(specks.LEAST_CONTRAST)
            rows.append(
                (specks.terms(measures).T[kept], purity[kept] > 0.7, harm[kept].clip(3, 150))
            )
    fit = LogisticRegression(C=100, fit_intercept=False, solver="newton-cholesky")
    fit.fit(*map(np.concatenate, zip(*rows, strict=True)))
    for name, weight in zip(specks.WEIGHTS, fit.coef_[0], strict=True):
        print(f'    "{name}": {weight:.3f},')


if __name__ == "__main__":
    main()
