"""The parameters of any number of named markets, each with the range in which a fit searches."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations, product
from numbers import Integral
from typing import Protocol

import numpy as np

from ..core.errors import InputError
from ..core.named_values import Parametrised, valid_values
from ..core.parameters import Parameter, Params
from ..core.priors import Uniform
from ..core.types import Array
from .latent import LatentLaw
from .law import Law

MOST_MARKETS = 6
VARIANCES = MEASURED, STOCHASTIC, FROZEN = "measured", "stochastic", "frozen"

# The ranges are the paper's, and the examples are the first market of its Monte Carlo study.
_HAWKES = (
    Parameter("mu_q", Uniform(-0.25, -0.05), -0.13, low=-1, high=1),
    Parameter("sigma", Uniform(0.005, 0.09), 0.03, low=0, high=1),
    Parameter("kappa", Uniform(1, 40), 6.0, low=0, high=1000),
    Parameter("lam_bar", Uniform(0.05, 5), 1.0, low=0, high=300),
    Parameter("delta", Uniform(0.005, 30), 3.0, low=0, high=300, closed=True),
    Parameter("mu", Uniform(-0.1, -0.01), -0.04, low=-1, high=1),
    Parameter("eta", Uniform(-5, 8), 2.0, low=-100, high=100),
)
# A likelihood needs no narrow ranges to hold it.
_WIDER = {
    "mu_q": Uniform(-0.5, 0),
    "sigma": Uniform(0.001, 0.3),
    "kappa": Uniform(0.01, 150),
    "lam_bar": Uniform(1e-4, 30),
    "delta": Uniform(0, 150),
    "mu": Uniform(-0.3, 0.2),
    "eta": Uniform(-50, 50),
}
_LATENT = (
    Parameter("kappa_v", Uniform(0.01, 60), 4.8, low=0, high=1000),
    Parameter("v_bar", Uniform(1e-5, 2), 0.015, low=0, high=25),
    Parameter("sigma_v", Uniform(0, 4), 0.22, low=0, high=25, closed=True),
    Parameter("rho", Uniform(-0.99, 0.99), -0.6, low=-1, high=1),
    Parameter("omega", Uniform(0, 100), 0.0, low=0, closed=True, default=0.0),
    Parameter("iv_sd", Uniform(1e-4, 0.5), 0.005, low=0, closed=True),
    Parameter("iv_rho", Uniform(-0.9, 0.999), 0.0, low=-1, high=1, default=0.0),
    Parameter("rv_bias", Uniform(-3, 3), -0.27, default=0.0),
    Parameter("rv_sd", Uniform(0.01, 3), 0.46, low=0, closed=True),
    Parameter("eta_v", Uniform(-60, 60), 0.0, default=0.0, held=True),
    Parameter("sigma_lam", Uniform(0, 100), 0.0, low=0, closed=True, default=0.0, held=True),
    Parameter("eta_lam", Uniform(-150, 150), 0.0, default=0.0, held=True),
    Parameter("lam_ratio", Uniform(0.01, 50), 1.0, low=0, default=1.0, held=True),
)
_CORRELATION = Parameter("corr", Uniform(-0.999, 0.999), 0.6, low=-1, high=1)


class HawkesModel(Parametrised, Protocol):
    markets: tuple[str, ...]
    variance: str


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


def list_parameters(markets: Sequence[str], latent: bool) -> tuple[Parameter, ...]:
    """In the law's order: `kappa_A` is market A's, and `delta_A_B` is the rise in A's intensity when B jumps."""
    listed = []
    for kind in (*_HAWKES, *_LATENT * latent):
        for owners in product(markets, repeat=2 if kind.name == "delta" else 1):
            parameter = _of(kind, owners)
            if owners[0] != owners[-1]:
                parameter = replace(parameter, prior=Uniform(0, 30), example=1 / (len(markets) - 1))
            listed.append(replace(parameter, prior=_WIDER.get(kind.name, kind.prior)) if latent else parameter)
    listed += [_of(_CORRELATION, pair) for pair in combinations(markets, 2) if latent]
    names = [parameter.name for parameter in listed]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two parameters would be called {repeated[0]}. Give the markets other names.")
    return tuple(listed)


def _of(kind: Parameter, owners: Sequence[str]) -> Parameter:
    return replace(kind, name="_".join([kind.name, *owners]))


def law_at(model: HawkesModel, params: Params, stationary: bool = True) -> Law:
    """From a user's values, checked."""
    law = unchecked_law(model, valid_values(model, params, model.known_parameters))
    if stationary and (conflict := why_impossible(law)):
        raise InputError(conflict)
    return law


def why_impossible(law: Law) -> str | None:
    if not law.branching_ratio < 1:
        return (
            f"These parameters are not stationary: the spectral radius of delta / kappa is "
            f"{law.branching_ratio:.3g}, and must be below 1. Lower a delta or raise a kappa."
        )
    if isinstance(law, LatentLaw) and not np.linalg.eigvalsh(law.correlation)[0] > 0:
        return "No markets can have these correlations together. Bring the corr parameters nearer to one another."
    return None


def unchecked_law(model: HawkesModel, params: Params) -> Law:
    """From a value for every parameter."""
    values, size = np.array([params[name] for name in model.known_parameters]), len(model.markets)
    if model.variance == MEASURED:
        return law_of(values, size)
    hawkes, own, pairs = np.split(values, size * np.cumsum([len(_HAWKES) - 1 + size, len(_LATENT)]))
    correlation, (first, second) = np.eye(size), np.triu_indices(size, 1)
    correlation[first, second] = correlation[second, first] = pairs
    latent = {kind.name: row for kind, row in zip(_LATENT, own.reshape(-1, size), strict=True)}
    return LatentLaw(**vars(law_of(hawkes, size)), **latent, correlation=correlation, frozen=model.variance == FROZEN)


def law_of(values: Array, size: int) -> Law:
    """From the values of the Hawkes parameters of `size` markets, in their order."""
    mu_q, sigma, kappa, lam_bar, *delta, mu, eta = np.reshape(values, (-1, size))
    return Law(mu_q, sigma, kappa, lam_bar, np.array(delta), mu, eta)


def values_of(law: Law) -> Array:
    """Of all the parameters, in their order."""
    hawkes = np.vstack([getattr(law, kind.name) for kind in _HAWKES]).ravel()
    if not isinstance(law, LatentLaw):
        return hawkes
    pairs = law.correlation[np.triu_indices(len(law), 1)]
    return np.concatenate([hawkes, *(getattr(law, kind.name) for kind in _LATENT), pairs])
