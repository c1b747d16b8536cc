"""Values of β that follow the scale of the data.

With the longest safe step, a component's prox is taken at τ = β/2λmax, and its coefficients are of
the size of Aᴴy/λmax. So each β here is found as the τ at which the penalty removes that much.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.problem.terms import Term

_NEGLIGIBLE = {"d": 1e-6, "f": 1e-4}  # Thresholds, relative to the RMS coefficient, by precision.
# Share of the energy of pure noise that may pass the prox. It puts a soft threshold near 1.5
# deviations and a hard one near 3, each close to its least error on sparse vectors.
_NOISE_KEPT = 0.03
_NOISE_SAMPLES = 4096
_REACH = 1e12  # How far from the first guess a search for τ goes.


def negligible_beta(terms: Sequence[Term], data: Array) -> float:
    """Return a β so small that (11) is (2) for practical purposes."""
    level = _NEGLIGIBLE[data.dtype.char.lower()]
    betas = []
    for term in terms:
        sample = _coefficients(term, data)
        tau = term.penalty.step_for(level * _rms(sample))
        if tau is None:  # Large entries must hardly move, and only tiny ones may vanish.
            tau = min(_search(term, [sample], level**2), _search(term, [level * sample], 0.5))
        betas.append(2 * term.curvature * tau)
    return _usable(min, betas)


def opening_beta(terms: Sequence[Term], data: Array, warm: bool) -> float:
    """Return the β at which continuation starts.

    From zero, that is where the last component is about to get its first nonzero. A warm start
    begins at the typical coefficient instead, so that its large ones survive.
    """
    betas = []
    for term in terms:
        sample = _coefficients(term, data)
        tau = term.penalty.step_for(_rms(sample) if warm else float(np.abs(sample).max()))
        if tau is None:
            tau = _search(term, [sample], 0.3 if warm else 0.95)
        betas.append(2 * term.curvature * tau)
    return _usable(min, betas)


def noise_beta(terms: Sequence[Term], data: Array, deviation: float) -> float:
    """Return the least β at which no component takes up white noise of this deviation."""
    rng = np.random.default_rng(0)
    betas = []
    for term in terms:
        samples = []
        for _ in range(min(-(-_NOISE_SAMPLES // data.size), 64)):
            noise = rng.standard_normal(data.shape)
            if data.dtype.kind == "c":
                noise = (noise + 1j * rng.standard_normal(data.shape)) / math.sqrt(2)
            samples.append(_coefficients(term, (deviation * noise).astype(data.dtype)))
        betas.append(2 * term.curvature * _search(term, samples, 1 - _NOISE_KEPT))
    return _usable(max, betas)


def _coefficients(term: Term, data: Array) -> Array:
    return term.cast(term.linear.adjoint(data) / term.curvature)


def _rms(sample: Array) -> float:
    return math.sqrt(squared_norm(sample) / sample.size)


def _usable(pick: Callable[..., float], betas: list[float]) -> float:
    """Pick among the components that β has an effect on. With none, any β will do."""
    return float(pick((beta for beta in betas if 0 < beta < math.inf), default=1.0))


def _search(term: Term, samples: list[Array], share: float) -> float:
    """Return the τ at which the prox has made `share` of the change that it can make at all."""

    def shrunk(tau: float) -> list[Array]:
        outs = [np.empty_like(sample) for sample in samples]
        for sample, out in zip(samples, outs, strict=True):
            term.penalty.prox(sample.copy(), tau, out)
        return outs

    energy = sum(map(squared_norm, samples))
    if energy == 0:
        return math.inf
    cost = sum(term.penalty.value(out) for out in shrunk(np.finfo(samples[0].dtype).tiny ** 0.5))
    guess = energy / cost if 0 < cost < math.inf else math.sqrt(energy)
    low, high = guess / _REACH, guess * _REACH**0.5
    untouched, emptied = shrunk(low), shrunk(high)
    whole = sum(map(squared_distance, untouched, emptied))
    if not whole > 1e-12 * energy:  # An indicator, or no penalty at all.
        return math.inf
    while high > 1.02 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        trial = shrunk(middle)
        if share > 0.5:
            reached = sum(map(squared_distance, trial, emptied)) <= (1 - share) * whole
        else:
            reached = sum(map(squared_distance, trial, untouched)) >= share * whole
        low, high = (low, middle) if reached else (middle, high)
    return high
