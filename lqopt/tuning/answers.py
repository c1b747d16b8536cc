"""How `demix` comes to its answer: by a sparse fit if that is clear, and else by validation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.penalties import L2q, Lq
from lqopt.penalties.entrywise import Entrywise, entrywise
from lqopt.problem import Problem
from lqopt.problem.model import Model
from lqopt.solvers.base import Solver
from lqopt.solvers.bcd import ProximalBCD
from lqopt.solvers.irls import IRLS, can_reweight
from lqopt.solvers.linear.stack import is_grouped
from lqopt.solvers.result import Result
from lqopt.solvers.splitting import SplitBregman
from lqopt.solvers.splitting.system import identity_scale
from lqopt.solvers.start import Start
from lqopt.tuning.holdout import remodelled
from lqopt.tuning.pilot import Budget, Fit, pilot
from lqopt.tuning.resumed import ResumedSplitBregman, SharpIRLS
from lqopt.tuning.synthesis import as_synthesis
from lqopt.tuning.validation import Trial, Validation
from lqopt.tuning.weights import stated, suited_products

_LEARNT_Q = 0.05  # Under validation, a bare operator is reweighted nearly as by a logarithm.
_DUEL = 3  # The folds on which a sparse fit that is not clear is compared with validation.
# The tolerance and the budget of the last solve after validation, whose own error is far larger. A
# signal with a learnt weight for each entry is at its best already, and gets only a rough solve.
_TOLERANCE, _ROUGH, _ITERATIONS = 3e-3, 0.2, 1500
_METHODS = {
    "ExpectationPropagation": "Expectation propagation found coefficients under learnt priors",
    "StagewisePursuit": "Stagewise pursuit found columns that fit the data exactly",
    "StepwiseSelection": "Stepwise selection chose columns, and fitted them by least squares",
}


@dataclass(frozen=True)
class Request:
    """The arguments of `demix`. Of the `bare` operators, those that are `open` have no penalty."""

    problem: Problem
    bare: Sequence[bool]
    open: Sequence[bool]
    joint: Sequence[bool] | None
    weights: Sequence[float] | None
    beta: float | None
    solver: Solver | None
    x0: Start
    budget: Budget
    options: dict[str, Any]

    def posed(self, joint: Sequence[bool], q: float) -> Problem:
        """Return the problem with bare operators grouped as in `joint`, and `q` for open ones."""
        problem, penalties = self.problem, []
        for part, bare, open_, joined in zip(
            problem.model, self.bare, self.open, joint, strict=True
        ):
            kind = L2q if joined else Lq
            penalties.append(kind(q if open_ else part.penalty.q) if bare else part.penalty)
        return problem._restated(penalties, 1.0, problem.noise)

    @property
    def groupings(self) -> list[Sequence[bool]]:
        """The ways to group the channels of bare operators that are to be tried."""
        together, apart = (True,) * len(self.bare), (False,) * len(self.bare)
        if (self.problem.channels or 1) == 1 or not any(self.bare):
            return [apart]
        return [self.joint] if self.joint else [together, apart]


class Answer(NamedTuple):
    """A result, and what `Result.choices` says of it."""

    result: Result
    start: str
    method: str
    minimises: bool
    noise: float
    weights: tuple[Any, ...]
    doubts: tuple[str, ...] = ()


def answer(request: Request) -> Answer:
    """Return the answer to a call of `demix`."""
    if (found := _by_synthesis(request)) is not None:
        return found
    fit = _sparse_fit(request)
    hurried = request.options["niter"] is not None and fit and not fit.result.converged
    if fit and (fit.is_clear or hurried or (request.x0 is not None and fit.is_consistent)):
        return _from_fit(request, fit)

    if fit:
        joint = [is_grouped(term) for term in fit.result.problem.terms]
    else:  # Outliers that are taken one by one do no harm if they come together.
        pairs = zip(request.groupings[0], request.problem.terms, strict=True)
        joint = [joined and (bool(request.joint) or not identity_scale(t)) for joined, t in pairs]
    search = Validation(request.posed(joint, _LEARNT_Q), request.open, _DUEL if fit else 10)
    trial = search.descent()
    if fit and fit.is_consistent and not fit.amplifies_noise and not search.is_exact(trial):
        errors = search.errors_of(fit.refit, fit.result.problem, _DUEL)
        if not search.leads(trial.errors, errors, 0, 1):
            found = _from_fit(request, fit)
            return found._replace(doubts=(_UNSURE,)) if fit.doubtful else found
    trial = search.refined(trial, request.budget.rounds)
    found = _from_trial(request, search, trial)
    return found._replace(doubts=tuple(_doubts(search, trial, fit)))


_UNSURE = (
    "demix found no clearly sparse answer: many coefficients are in doubt, or much of the data is "
    "put down to noise. There may be too many nonzeros for the measurements. Give the noise, "
    "declare what you know of the components, or raise the effort if it is below its highest."
)


def _doubts(search: Validation, trial: Trial, fit: Fit | None) -> list[str]:
    doubts = []
    if search.convex_is_better:
        doubts.append(
            "The same penalties with q = 1 predict held-out measurements far better than those "
            "given, so the signal is not that sparse, or the minimum found is poor. Try q = 1."
        )
    if lost := search.lost_lines(trial):
        doubts.append(
            f"In {lost} rows or columns the low-rank part cannot be told from the outliers, so it "
            "is a guess there. If they are known to be bad, mask them."
        )
    if search.weighted and search.problem.data.any() and not search.predicts(trial):
        doubts.append(
            "demix could not predict measurements that it held out, so its weights are a guess. "
            "The model may not suit the data, or there may be too few measurements for it. Give "
            "the noise, or try other components."
        )
    elif fit and fit.doubtful and search.is_poor(trial):
        doubts.append(_UNSURE)
    return doubts


def _sparse_fit(request: Request) -> Fit | None:
    """Return the fit that needs no weights, if all penalties ask for sparse coefficients."""
    problem, groupings = request.problem, []
    for joint in request.groupings:
        readings: list[Entrywise] = []
        for term, bare, joined in zip(problem.terms, request.bare, joint, strict=True):
            reading = entrywise(term.component.penalty, term.shape)
            if reading is None or (reading.grouped and not problem.channels):
                return None
            readings.append(reading._replace(grouped=joined) if bare else reading)
        groupings.append(readings)
    if not any((reading.charges == 1).any() for reading in groupings[0]):
        return None
    options = request.options if all(request.open) else {"niter": None}
    return pilot(problem, groupings, request.x0, request.budget, options)


def _from_fit(request: Request, fit: Fit) -> Answer:
    """Return a sparse fit, or the minimum near it of the penalties that were given."""
    problem = request.posed([is_grouped(term) for term in fit.result.problem.terms], 0)
    products = suited_products(problem, fit.result, fit.noise, request.weights is None)
    problem, weights = stated(problem, products, request.weights, request.beta)
    first, given = fit.result.conditions.solver, request.x0 is not None
    if all(request.open):
        result = replace(fit.result, problem=problem, beta=problem.beta, _optimality=None)
        method = f"{_METHODS[first]}. That minimises no ℓq objective."
        return Answer(result, "x0" if given else "zeros", method, False, fit.noise, weights)

    solver = request.solver or _finisher(problem, given)
    start = request.x0 if given else fit.result._coefficients
    result = solver.solve(problem, start, warn=False, **request.options)
    method = (
        f"{_METHODS[first]}. With thresholds just above its noise, {result.conditions.solver} then "
        "minimised the objective."
    )
    return Answer(result, "x0" if given else first, method, True, fit.noise, weights)


def _finisher(problem: Problem, far: bool) -> Solver:
    """Return the solver for a start that is near the minimum, unless it may be `far`."""
    weighted = [term for term in problem.terms if term.value(np.ones(term.layout)) != 0]
    if all(map(can_reweight, problem.terms)) and not any(term.convex for term in weighted):
        return IRLS() if far else SharpIRLS()
    if any(term.convex for term in weighted):
        return SplitBregman() if far else ResumedSplitBregman()
    return ProximalBCD(continuation=far)


def _from_trial(request: Request, search: Validation, trial: Trial) -> Answer:
    """Return the minimum, on all the data, for the weights that predicted best."""
    system, problem = search.system, search.problem
    settings, iterate = search.settings(trial), search.completed(trial)
    pairs = zip(search.keys, search.weighted, strict=True)
    products = {key: 2 * settings[group[0]].factor for key, group in pairs}
    penalties = [component.penalty for component in problem.model]
    for addend, setting, part in zip(system.addends, settings, iterate.parts, strict=True):
        if request.open[addend.k]:  # The weights that its entries have come to are now fixed.
            slopes = addend.slopes(setting, part).astype(float)
            slopes = slopes if addend.units is None else (slopes.T * addend.units).T
            term, typical = problem.terms[addend.k], float(np.median(slopes))
            kind, shape = (L2q, term.shape[:-1]) if is_grouped(term) else (Lq, term.shape)
            penalties[addend.k] = kind(1, (slopes / typical).reshape(shape))
            products[addend.k, 0] = 2 * typical
    problem = problem._restated(penalties, 1.0)
    problem, weights = stated(problem, products, request.weights, request.beta)

    options, rough = request.options, bool((search.bare & ~search.spiky).any())
    if request.solver or request.x0 is not None:
        solver = request.solver or SplitBregman()
        start = system.coefficients(iterate) if request.x0 is None else request.x0
    else:
        solver, start = ResumedSplitBregman(system, iterate, settings), None
        if products and not search.is_exact(trial):
            options = {"niter": _ITERATIONS, "tol": _ROUGH if rough else _TOLERANCE} | {
                key: value for key, value in options.items() if value is not None
            }
    result = solver.solve(problem, start, warn=False, **options)
    verb = "roughly minimised" if rough else "minimised"
    method = (
        f"The weights are those that best predicted {sum(map(len, search.held))} held-out "
        f"measurements, and {result.conditions.solver} {verb} the objective with them."
    )
    if any(request.open):
        method += " Each bare operator has an ℓ1 penalty with a learnt weight for each entry."
    left = math.sqrt(squared_norm(result._weighted_residual) / problem.data.size)
    noise = search.problem.noise or min(search.noise(trial), (2 if products else 1) * left)
    origin = "validation" if request.x0 is None else "x0"
    return Answer(result, origin, method, not rough, noise, weights)


def _by_synthesis(request: Request) -> Answer | None:
    """Return the answer from a clear sparse fit, if analysis penalties can be restated for one."""
    problem = request.problem
    forms = [as_synthesis(term) for term in problem.terms]
    if not any(forms) or request.solver or request.x0 is not None:
        return None
    pairs = list(zip(problem.terms, forms, strict=True))
    model = Model(form[0] if form else term.component for term, form in pairs)
    restated = replace(request, problem=remodelled(problem, model))
    if (fit := _sparse_fit(restated)) is None or not fit.is_clear:
        return None
    found = _from_fit(restated, fit)
    result, penalties, x = found.result, [], []
    for (term, form), weight, solved, z in zip(
        pairs, found.weights, result.problem.model, result._coefficients, strict=True
    ):
        penalties.append(weight * term.component.penalty if form else solved.penalty)
        whole = z.reshape(term.component.operator.shape[1], -1)
        x.append(term.cast(form[1].matmat(whole)).reshape(term.layout) if form else z)
    original = problem._restated(penalties, result.beta)
    return found._replace(result=replace(result, problem=original, _coefficients=x, _signals=None))
