"""Values that users give by name: checked against a model's parameters, and filled with what may be left out."""

from collections.abc import Collection, Mapping
from typing import Protocol

from .errors import InputError, require_known
from .parameters import Parameter, Params


class Parametrised(Protocol):
    """Any kind of model, as far as its parameters go."""

    @property
    def name(self) -> str: ...

    @property
    def known_parameters(self) -> Mapping[str, Parameter]:
        """By name, all that it takes a value for: its own, and those of the measurement errors."""

    @property
    def fixed(self) -> Params: ...


def parameter_named(model: Parametrised, name: str) -> Parameter:
    if name == "v_floor" and name not in model.known_parameters:
        raise InputError(f"This {model.name} has no v_floor. A `Model` gains one with floor=True (--floor).")
    require_known(name, model.known_parameters, f"{model.name} parameter")
    return model.known_parameters[name]


def checked_values(model: Parametrised, params: Params) -> dict[str, float]:
    """Each is a parameter's, and possible for it."""
    if not hasattr(params, "items"):
        raise InputError(f"Parameters are given by name, as in {{{next(iter(model.known_parameters))!r}: ...}}.")
    return {name: parameter_named(model, name).checked(value) for name, value in params.items()}


def with_defaults(model: Parametrised, params: Params) -> dict[str, float]:
    """With the fixed values, and with no premium for a parameter that is left out."""
    known = model.known_parameters.items()
    values = {name: p.default for name, p in known if p.default is not None} | {**model.fixed, **params}
    return {name: values[p.equals] for name, p in known if p.equals in values} | values


def valid_values(model: Parametrised, params: Params, needed: Collection[str]) -> dict[str, float]:
    """Checked and with defaults, and with a value for each of the `needed`."""
    given = checked_values(model, params)
    for name, value in model.fixed.items():
        if given.get(name, value) != value:
            raise InputError(f"{name} is fixed at {value:g} but was given as {given[name]:g}. Leave it out.")
    values = with_defaults(model, given)
    if missing := [name for name in needed if name not in values]:
        raise InputError(f"{model.name} needs a value for {', '.join(missing)}.")
    return values
