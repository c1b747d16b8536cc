"""Sparse demixing with nonconvex ℓq penalties.

Names are imported on first use, so that the command line can start without the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from lqopt import audio as audio
    from lqopt import datasets as datasets
    from lqopt import imaging as imaging
    from lqopt import testing as testing
    from lqopt import tuning as tuning
    from lqopt.kernels.threads import limit_threads as limit_threads
    from lqopt.model import Component as Component
    from lqopt.model import Model as Model
    from lqopt.operators.block_dct import BlockDCT as BlockDCT
    from lqopt.operators.block_fourier import BlockFourier as BlockFourier
    from lqopt.operators.bounds import SpectralBounds as SpectralBounds
    from lqopt.operators.spectrum import spectral_bounds as spectral_bounds
    from lqopt.operators.stft import STFT as STFT
    from lqopt.penalties import MCP as MCP
    from lqopt.penalties import SCAD as SCAD
    from lqopt.penalties import Confined as Confined
    from lqopt.penalties import L2q as L2q
    from lqopt.penalties import Lq as Lq
    from lqopt.penalties import SeparablePenalty as SeparablePenalty
    from lqopt.penalties.neighbourhood import NeighbourhoodShrinkage as NeighbourhoodShrinkage
    from lqopt.penalties.pooled import PooledGarrote as PooledGarrote
    from lqopt.problem import Problem as Problem
    from lqopt.restoration import Restoration as Restoration
    from lqopt.solvers.admm import FourBlockADMM as FourBlockADMM
    from lqopt.solvers.base import Solver as Solver
    from lqopt.solvers.bcd import ProximalBCD as ProximalBCD
    from lqopt.solvers.bregman import BregmanBCD as BregmanBCD
    from lqopt.solvers.conditions import Conditions as Conditions
    from lqopt.solvers.conditions import StepConditionError as StepConditionError
    from lqopt.solvers.continuation import Continuation as Continuation
    from lqopt.solvers.fista import FISTA as FISTA
    from lqopt.solvers.irls import IRLS as IRLS
    from lqopt.solvers.propagation import ExpectationPropagation as ExpectationPropagation
    from lqopt.solvers.pursuit import StagewisePursuit as StagewisePursuit
    from lqopt.solvers.result import ConvergenceWarning as ConvergenceWarning
    from lqopt.solvers.result import Result as Result
    from lqopt.solvers.standard_admm import StandardADMM as StandardADMM
    from lqopt.tuning import demix as demix

_HOMES = {
    "Component": "model",
    "Model": "model",
    "Problem": "problem",
    "Confined": "penalties",
    "L2q": "penalties",
    "Lq": "penalties",
    "MCP": "penalties",
    "SCAD": "penalties",
    "SeparablePenalty": "penalties",
    "SpectralBounds": "operators.bounds",
    "spectral_bounds": "operators.spectrum",
    "FISTA": "solvers.fista",
    "FourBlockADMM": "solvers.admm",
    "ProximalBCD": "solvers.bcd",
    "Solver": "solvers.base",
    "StandardADMM": "solvers.standard_admm",
    "Continuation": "solvers.continuation",
    "Conditions": "solvers.conditions",
    "StepConditionError": "solvers.conditions",
    "ConvergenceWarning": "solvers.result",
    "Result": "solvers.result",
    "Restoration": "restoration",
    "limit_threads": "kernels.threads",
    "BlockDCT": "operators.block_dct",
    "BlockFourier": "operators.block_fourier",
    "PooledGarrote": "penalties.pooled",
    "STFT": "operators.stft",
    "NeighbourhoodShrinkage": "penalties.neighbourhood",
    "BregmanBCD": "solvers.bregman",
    "IRLS": "solvers.irls",
    "ExpectationPropagation": "solvers.propagation",
    "StagewisePursuit": "solvers.pursuit",
    "demix": "tuning",
}
_SUBPACKAGES = ("audio", "datasets", "imaging", "testing", "tuning")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"lqopt.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lqopt' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"lqopt.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*_HOMES, *_SUBPACKAGES, "__version__"]
