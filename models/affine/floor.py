"""A variance floor for any model: the return gains an independent Brownian part of constant variance `v_floor`.

That is the displacement of Pacati, Pompa and Renò (2018), held constant. It has no leverage and earns no premium.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.market_data import MarketData
from ..core.parameters import Params, positive
from ..core.types import Array, ComplexArray
from .dynamics import Dynamics
from .protocol import AffineModel
from .transition import Transition

V_FLOOR = positive("v_floor", 0.007, 2, 0.004)
FLOOR_EQUATION = "The floor adds -v_floor/2 dt + sqrt(v_floor) dZ to d log F, with Z independent of all else."


def floored_methods(model: AffineModel) -> dict[str, Callable[..., Any]]:
    """Stand-ins for the model's methods of these names, each of which adds the floor to what its class gives."""
    return {name: partial(method, model, getattr(type(model), name)) for name, method in _METHODS.items()}


def _split(model: AffineModel, params: Params) -> tuple[float, Params]:
    """The class sees no floor, so one of its methods may call another without adding it twice."""
    if (floor := {**model.fixed, **params}.get(V_FLOOR.name)) is None:
        raise InputError("A model with floor=True needs a value for v_floor. Add one.")
    return float(floor), {**params, V_FLOOR.name: 0.0}


def _dynamics(model: AffineModel, plain: Callable[..., Dynamics], params: Params, neutral: bool) -> Dynamics:
    floor, params = _split(model, params)
    law = plain(model, params, neutral)
    if not isinstance(law, Dynamics):  # a slip, which the caller names
        return law
    drift = None if law.drift is None else law.drift - floor / 2
    return replace(law, variance=law.variance + floor, drift=drift, floor=law.floor + floor)


def _transform(
    model: AffineModel, plain: Callable[..., Any], params: Params, z: ComplexArray, maturity: Array
) -> tuple[ComplexArray, ComplexArray]:
    floor, params = _split(model, params)
    (constant, loadings), z = plain(model, params, z, maturity), np.asarray(z)
    return constant + floor / 2 * z * (z - 1) * maturity, loadings


def _transition(model: AffineModel, plain: Callable[..., Transition], params: Params) -> Transition:
    floor, params = _split(model, params)
    law = plain(model, params)
    return law._replace(drift=law.drift - floor / 2, floor=(law.floor or 0.0) + floor)


def _start_values(
    model: AffineModel, plain: Callable[..., Params], data: MarketData, rng: np.random.Generator
) -> Params:
    return {**plain(model, data, rng), V_FLOOR.name: data.typical_variance * rng.uniform(0.03, 0.25)}


_METHODS: dict[str, Callable[..., Any]] = {
    "dynamics": _dynamics,
    "transform": _transform,
    "transition": _transition,
    "start_values": _start_values,
}
