"""Problems that differ from a given one only in their penalties and β."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from pyproximal import ProxOperator

from lqopt.problem import Problem
from lqopt.problem.model import Model


def restated(
    problem: Problem, penalties: Sequence[ProxOperator], beta: float, noise: float | None = None
) -> Problem:
    """Return `problem` with other penalties and β, without checking or copying its arrays again."""
    pairs = zip(problem.model, penalties, strict=True)
    model = Model(replace(component, penalty=penalty) for component, penalty in pairs)
    terms = tuple(map(copy.copy, problem._terms))
    for term, component in zip(terms, model, strict=True):
        term.component = component
        term.bind(problem._data.dtype)
    variant = copy.copy(problem)
    vars(variant).update(model=model, _terms=terms, beta=float(beta), noise=noise)
    return variant
