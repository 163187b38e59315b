"""What pricers, likelihoods and simulators need of a model, and what follows from that alone."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..core.error_parameters import is_error
from ..core.errors import InputError, require_known
from ..core.named_values import Parametrised, valid_values
from ..core.parameters import Parameter, Params
from ..core.priors import Prior
from ..core.types import Array, ComplexArray
from . import riccati
from .dynamics import Dynamics
from .transition import Transition

Statement = Literal["dynamics", "transform", "transition"]
"""The ways in which a model can state its law."""


class AffineModel(Parametrised, Protocol):
    """`Model` implements and documents each member. The layers below it know a model only as this."""

    priors: dict[str, Prior]
    option_weight: str | float
    option_errors: str
    step: str
    measurement_weights: Mapping[str, str | float]
    kalman_settings: Mapping[str, Any]

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    @property
    def states(self) -> Sequence[str]: ...

    @property
    def default_filter(self) -> str: ...

    @property
    def contour(self) -> float: ...

    def defines(self, statement: Statement) -> bool: ...

    def dynamics(self, params: Params, neutral: bool) -> Dynamics: ...

    def checked_dynamics(self, params: Params, neutral: bool) -> Dynamics: ...

    def transform(self, params: Params, z: ComplexArray, maturity: Array) -> tuple[ComplexArray, ComplexArray]: ...

    def transition(self, params: Params) -> Transition: ...

    def joint_constraint(self, params: Params) -> str | None: ...

    def price(self, params: Params, state: Mapping[str, ArrayLike], *args: Any, **terms: Any) -> Array: ...

    def vix(self, params: Params, state: Mapping[str, ArrayLike]) -> Array: ...


def complete_values(model: AffineModel, params: Params, errors: Collection[str] = ()) -> dict[str, float]:
    """Valid values of the model's own parameters, and of these parameters of the measurement `errors`."""
    own = [p.name for p in model.parameters if not (is_error(p) or p.equals)]
    values = valid_values(model, params, [*own, *errors])
    if conflict := model.joint_constraint(values):
        raise InputError(conflict)
    return values


def evaluate_dynamics(model: AffineModel, params: Params, neutral: bool) -> Dynamics:
    """The model's `dynamics`, with the usual slips in writing them put into words."""
    try:
        law = model.dynamics(params, neutral)
    except KeyError as error:
        require_known(error.args[0], model.known_parameters, f"{model.name} parameter")
        raise
    except TypeError as error:
        raise InputError(
            f"{model.name}.dynamics fails: {error}. Factors may only be added and scaled, and only in a drift, the "
            "variance or an intensity. A volatility is a number, whose square root of the factor is implied. `jumps` "
            "is a list."
        ) from error
    under = f"Under the {'pricing' if neutral else 'physical'} measure"
    if not (isinstance(law, Dynamics) and isinstance(law.factors, Mapping)):
        raise InputError(f"{under} {model.name}.dynamics must return `Dynamics({{name: Factor}}, ...)`.")
    if list(law.factors) != list(model.states):
        raise InputError(
            f"{under} the factors of {model.name}.dynamics are {list(law.factors)}, but `states` is "
            f"{list(model.states)}. Give the same names in the same order."
        )
    return law if neutral or law.step == model.step else replace(law, step=model.step)


def transform_table(model: AffineModel, params: Params, z: ComplexArray, maturities: Array) -> ComplexArray:
    """The transform as a filter reads it, at ascending maturities: (maturity, A then B, argument)."""
    if not model.defines("transform"):
        return riccati.integrate(model.checked_dynamics(params, neutral=True), z, maturities)
    constant, loadings = model.transform(params, z[None], maturities[:, None])
    return np.ascontiguousarray(np.concatenate([constant[:, None], loadings.transpose(0, 2, 1)], axis=1))
