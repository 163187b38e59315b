"""The parameters of any number of named markets. Their ranges are those in which the paper searches."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import Protocol

import numpy as np

from ..core.errors import InputError
from ..core.named_values import Parametrised, valid_values
from ..core.parameters import Parameter, Params
from ..core.priors import Uniform
from ..core.types import Array
from .law import Law

MOST_MARKETS = 6

# The examples are the first market of the paper's Monte Carlo study.
_KINDS = (
    Parameter("mu_q", Uniform(-0.25, -0.05), -0.13, low=-1, high=1),
    Parameter("sigma", Uniform(0.005, 0.09), 0.03, low=0, high=1),
    Parameter("kappa", Uniform(1, 40), 6.0, low=0, high=1000),
    Parameter("lam_bar", Uniform(0.05, 5), 1.0, low=0, high=300),
    Parameter("delta", Uniform(0.005, 30), 3.0, low=0, high=300, closed=True),
    Parameter("mu", Uniform(-0.1, -0.01), -0.04, low=-1, high=1),
    Parameter("eta", Uniform(-5, 8), 2.0, low=-100, high=100),
)


class HawkesModel(Parametrised, Protocol):
    markets: tuple[str, ...]


def market_names(markets: int | Iterable[str]) -> tuple[str, ...]:
    if isinstance(markets, str):
        names: tuple[str, ...] = (markets,)
    elif isinstance(markets, Integral):
        names = tuple(str(number + 1) for number in range(min(int(markets), MOST_MARKETS + 1)))
    else:
        names = tuple(markets) if isinstance(markets, Iterable) else ()
    if not 1 <= len(names) <= MOST_MARKETS or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"Give from 1 to {MOST_MARKETS} markets, as their number or as names, such as ['spx', 'dax'].")
    return names


def list_parameters(markets: Sequence[str]) -> tuple[Parameter, ...]:
    """In the order of `Law`: `kappa_A` is market A's, and `delta_A_B` is the rise in A's intensity when B jumps."""
    listed = []
    for kind in _KINDS:
        for owners in product(markets, repeat=2 if kind.name == "delta" else 1):
            parameter = replace(kind, name="_".join([kind.name, *owners]))
            if owners[0] != owners[-1]:
                parameter = replace(parameter, prior=Uniform(0, 30), example=1 / (len(markets) - 1))
            listed.append(parameter)
    names = [parameter.name for parameter in listed]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two parameters would be called {repeated[0]}. Give the markets other names.")
    return tuple(listed)


def law_at(model: HawkesModel, params: Params, stationary: bool = True) -> Law:
    """From a user's values, checked."""
    values = valid_values(model, params, model.known_parameters)
    law = law_of(np.array([values[name] for name in model.known_parameters]), len(model.markets))
    if stationary and law.branching_ratio >= 1:
        raise InputError(
            f"These parameters are not stationary: the spectral radius of delta / kappa is "
            f"{law.branching_ratio:.3g}, and must be below 1. Lower a delta or raise a kappa."
        )
    return law


def law_of(values: Array, size: int) -> Law:
    """From the values of all the parameters of `size` markets, in their order."""
    mu_q, sigma, kappa, lam_bar, *delta, mu, eta = np.reshape(values, (-1, size))
    return Law(mu_q, sigma, kappa, lam_bar, np.array(delta), mu, eta)


def values_of(law: Law) -> Array:
    return np.vstack([law.mu_q, law.sigma, law.kappa, law.lam_bar, law.delta, law.mu, law.eta]).ravel()
