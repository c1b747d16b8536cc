"""What can be seen to be wrong with an answer, without the truth."""

import math
from collections.abc import Iterator

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.penalties.entrywise import entrywise
from lqopt.solvers.result import Result
from lqopt.solvers.splitting.system import identity_scale
from lqopt.tuning.pilot import MISMATCH

_SWALLOWED = 0.8  # The share of the samples that outliers can hardly have.
_EXACT = {"d": 1e-4, "f": 1e-3}  # A relative residual that needs no noise to explain it.


def doubts_about(result: Result, noise: float, given: float | None, tol: float) -> Iterator[str]:
    """Yield a sentence, with a remedy, for each check that `result` fails."""
    problem, data = result.problem, result.problem.data
    if not result.converged:
        yield f"demix stopped after {result.iterations} iterations. {result.status.message}"
        return

    residual, level = (
        math.sqrt(squared_norm(a) / data.size) for a in (result._weighted_residual, data)
    )
    # Soft thresholds leave some of the signal in the residual, by design.
    allowed = (MISMATCH + 3 / math.sqrt(data.size)) * (1 + any(t.convex for t in problem.terms) / 3)
    if residual > max(allowed * noise, max(_EXACT[data.dtype.char.lower()], tol) * level):
        source = "given" if given else "found"
        yield (
            f"demix leaves a residual of {residual:.3g} a sample, but the noise {source} is "
            f"{noise:.3g}, so the model does not explain the data. Check any noise, weights, beta, "
            "signs and supports that you gave, or add a component for what result.residual shows."
        )

    present = np.ones(problem.y.shape, bool) if problem.weights is None else problem.weights > 0
    for term, x in zip(problem.terms, result.coefficients.values(), strict=True):
        if (
            len(problem.terms) > 1
            and x.size == present.size
            and entrywise(term.component.penalty, term.shape)
            and term.value(x)
            and identity_scale(term)
        ):
            share = np.count_nonzero(x.reshape(present.shape)[present]) / np.count_nonzero(present)
            if share > _SWALLOWED:
                yield (
                    f"Component {term.name!r} takes {share:.0%} of the samples, so it has probably "
                    "swallowed the others. Give the noise, or add a component for any offset or "
                    "trend: Component(columns, Confined())."
                )
