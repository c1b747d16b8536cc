"""Estimating the curve of a soft saturation, so that it can be undone.

Saturation adds harmonics, which make sound harder to predict. The inverse curve g is the one under
which the sound is likeliest as an autoregressive process: it minimises the sum over samples of
½·log(the local power of the prediction errors of g(y)) − log g′(y). The slope g′ is piecewise
linear, with knots that crowd towards the extremes, and is 1 at silence.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from lqopt.arrays import Array

# Samples are skipped, unfiltered, down to this rate. The curve is the same for those that are
# left, and aliasing fills the band that a codec emptied, where any curve would stand out.
_RATE = 22050
_ORDER = 16
_BLOCK = 512  # Samples for which one predictor serves.
_BLOCKS = 48  # The loudest ones are enough.
_KNOTS = 1 - np.concatenate([[0.85, 0.7, 0.55], 0.42 * 0.68 ** np.arange(16)])
_SUPPORT = 12  # The samples that it takes to place a knot.
_ROUNDS, _SETTLED = 16, 5e-4
_PART = 31  # Samples over which the power of the errors is taken to be constant.
_FLOOR = 1e-10  # Power, relative to the peak's, below which nothing is taken to be predictable.


class Curve(NamedTuple):
    """An inverse saturation curve, and the log-likelihood per sample that it gains."""

    knots: Array
    slopes: Array
    evidence: float

    def __call__(self, samples: Array) -> Array:
        knots, slopes = self.knots, self.slopes
        heights = np.append(0, np.cumsum(np.diff(knots) * (slopes[1:] + slopes[:-1]) / 2))
        heights -= heights[knots == 0]
        k = (np.searchsorted(knots, samples, "right") - 1).clip(0)
        return heights[k] + (samples - knots[k]) * (slopes[k] + self.slope(samples)) / 2

    def span(self, steepest: float) -> tuple[float, float]:
        """Return the range around silence in which the slope stays below `steepest`."""
        middle = int(np.searchsorted(self.knots, 0))
        ends = []
        for outwards in (slice(middle, None, -1), slice(middle, None)):
            slopes = np.maximum.accumulate(self.slopes[outwards])
            ends.append(float(np.interp(steepest, slopes, self.knots[outwards])))
        return ends[0], ends[1]

    def slope(self, samples: Array) -> Array:
        """Return the derivative of the curve."""
        return np.interp(samples, self.knots, self.slopes)


def fit_curve(samples: Array, trusted: Array, rate: float) -> Curve | None:
    """Return the likeliest curve for the `trusted` samples, or None if they are too few."""
    step = max(round(rate / _RATE), 1)
    samples, trusted = samples[::step], trusted[::step]
    count = len(samples) // _BLOCK
    rows, valid = (a[: count * _BLOCK].reshape(count, _BLOCK) for a in (samples, trusted))
    usable: Array = sliding_window_view(valid, _ORDER + 1, axis=1).min(axis=2)
    loudness = (rows[:, _ORDER:] ** 4 * usable).sum(axis=1) * (usable.sum(axis=1) > 6 * _ORDER)
    chosen = np.argsort(-loudness)[: min(_BLOCKS, np.count_nonzero(loudness))]
    if len(chosen) < _BLOCKS // 6:
        return None
    rows, usable = rows[chosen], usable[chosen]
    predicted = rows[:, _ORDER:][usable]
    knots = np.concatenate([-_knots(-predicted)[::-1], [0], _knots(predicted)])
    if len(knots) < 7:  # Like a square wave, the sound has only a few values.
        return None
    hats, shapes = _basis(knots, rows.clip(knots[0], knots[-1]))
    hats, spectra = hats[:, _ORDER:][usable], scipy.fft.rfft(shapes.transpose(0, 2, 1))

    slopes, weights, costs = np.ones(len(knots)), usable * 1.0, []
    for _ in range(2):  # What better weights gain is no evidence for a curve.
        _, weights = _predictors(shapes @ slopes, usable, weights)
    for _ in range(_ROUNDS):
        filters, weights = _predictors(shapes @ slopes, usable, weights)
        costs.append(-np.log(weights[usable]).mean() / 2 - np.log(hats @ slopes).mean())
        if len(costs) > 1 and costs[-2] - costs[-1] < _SETTLED:
            break
        responses = scipy.fft.rfft(filters, _BLOCK)[:, None]
        errors = scipy.fft.irfft(spectra * responses)[..., _ORDER:] * np.sqrt(weights)[:, None]
        slopes = _newton((errors @ errors.transpose(0, 2, 1)).sum(axis=0), hats, slopes)
    return Curve(knots, slopes / slopes[knots == 0], costs[0] - costs[-1])


def _basis(knots: Array, samples: Array) -> tuple[Array, Array]:
    """Return, on a last axis, each knot's hat function at the samples, and its integral from 0."""
    unit, widths = np.eye(len(knots)), np.diff(knots)[:, None]
    areas = np.vstack([0 * knots, np.cumsum(widths * (unit[1:] + unit[:-1]) / 2, axis=0)])
    k = np.searchsorted(knots[1:-1], samples)
    past = (samples - knots[k])[..., None]
    hats = unit[k] + past * (np.diff(unit, axis=0) / widths)[k]
    return hats, (areas - areas[knots == 0])[k] + past * (unit[k] + hats) / 2


def _knots(values: Array) -> Array:
    """Return knots up to the largest of `values`, with enough of them between any two."""
    ordered = np.sort(values[values > 0])
    if len(ordered) < _SUPPORT:
        return np.empty(0)
    knots, above = [ordered[-1]], 0
    for knot in _KNOTS[::-1] * ordered[-1]:
        if (count := len(ordered) - np.searchsorted(ordered, knot)) >= above + _SUPPORT:
            knots, above = [knot, *knots], count
    return np.array(knots)


def _predictors(rows: Array, usable: Array, weights: Array) -> tuple[Array, Array]:
    """Return each block's prediction-error filter, and the inverse local power of its errors.

    The power is local so that an attack or a pulse of a voice is not held against the curve.
    """
    lagged, floor = sliding_window_view(rows, _ORDER + 1, axis=1)[..., ::-1].copy(), _FLOOR
    floor *= np.max(rows**2)
    for _ in range(2):
        covariance = (lagged * weights[..., None]).transpose(0, 2, 1) @ lagged
        covariance += floor * weights.sum(axis=1)[:, None, None] * np.eye(_ORDER + 1)
        first = np.linalg.inv(covariance)[:, 0]
        filters = first / first[:, :1]
        squares = (lagged @ filters[..., None])[..., 0] ** 2 + floor
        usual = np.mean(squares, axis=1, where=usable, keepdims=True)
        powers = np.where(usable, squares, usual).reshape(len(rows), -1, _PART).mean(axis=2)
        weights = usable / np.repeat(powers, _PART, axis=1)
    return filters, weights


def _newton(gram: Array, hats: Array, slopes: Array) -> Array:
    """Minimise sᵀ·gram·s / 2 − Σ log(hats·s) over positive slopes s."""
    for _ in range(2):
        scaled = hats / (hats @ slopes)[:, None]
        step = np.linalg.lstsq(gram + scaled.T @ scaled, scaled.sum(axis=0) - gram @ slopes)[0]
        slopes = np.maximum(slopes + step, slopes / 4)
    return slopes
