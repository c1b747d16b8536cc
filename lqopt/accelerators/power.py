"""A power function that vectorises, where the C library's is one call for each entry."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

# Terms that the series of log and of exp need to reach each precision.
_TERMS = {32: (5, 8), 64: (11, 14)}


def power(base: float, exponent: float) -> float:
    """Return ``base ** exponent``. In a kernel, base and result must be normal positive floats."""
    return base**exponent


@overload(
    power, jit_options={"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}
)
def _compile_power(base: Any, exponent: Any) -> Callable[[Any, Any], Any]:
    real: Any = np.dtype(f"float{base.bitwidth}").type
    integer: Any = np.dtype(f"int{base.bitwidth}").type
    shift = np.finfo(real).nmant
    one, half = real(1), real(0.5)
    one_bits, root_half_bits = one.view(integer), real(math.sqrt(0.5)).view(integer)
    log_terms, exp_terms = _TERMS[base.bitwidth]
    log_series = tuple(real(2 / math.log(2) / (2 * k + 1)) for k in reversed(range(log_terms)))
    exp_series = tuple(
        real(math.log(2) ** k / math.factorial(k)) for k in reversed(range(exp_terms))
    )

    def compiled(base: Any, exponent: Any) -> Any:
        # base = 2^octave · mantissa, with the mantissa within a factor √2 of 1.
        bits = real(base).view(integer)
        octave = integer(integer(bits - root_half_bits) >> shift)
        mantissa = integer(bits - (octave << shift)).view(real)
        ratio = (mantissa - one) / (mantissa + one)
        series = log_series[0]
        for k in range(1, log_terms):
            series = series * (ratio * ratio) + log_series[k]
        log2 = exponent * (real(octave) + series * ratio)

        whole = np.floor(log2 + half)
        series = exp_series[0]
        for k in range(1, exp_terms):
            series = series * (log2 - whole) + exp_series[k]
        return series * integer(one_bits + (integer(whole) << shift)).view(real)

    return compiled
