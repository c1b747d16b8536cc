import numpy as np
import pytest

from lqopt.accelerators.vectors import combine


@pytest.mark.parametrize("count", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("into", [None, 0, -1])
def test_any_sum_may_be_written_over_one_of_its_terms(count, into):
    rng = np.random.default_rng(0)
    weights, arrays = rng.standard_normal(count), list(rng.standard_normal((count, 70)))
    expected = weights @ arrays
    out = np.full(70, np.nan) if into is None else arrays[into]
    norm = combine(out, list(zip(weights, arrays, strict=True)))
    np.testing.assert_allclose(out, expected, atol=1e-14)
    assert norm == pytest.approx(expected @ expected)
