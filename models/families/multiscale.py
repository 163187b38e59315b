"""Our recommended model: the variance moves on three time scales above a floor, and crashes come with it."""

import math

import numpy as np

from ..affine.dynamics import POSITIVE, Dynamics, Factor, Jump
from ..core.error_parameters import REALIZED_ERRORS, SIGMA_C, VIX_ERRORS, VIX_OPTION_ERRORS, VIX_SHARE
from ..core.market_data import MarketData
from ..core.parameters import DERIVATIVES, Parameter, Params, physical, positive
from ..core.priors import LogitNormal, Normal
from ..model import Model
from .descriptions import MULTISCALE_EQUATIONS, MULTISCALE_MEANINGS

_USUAL_VARIANCE = 0.04  # for which the examples are meant
_START_SPREAD = 0.25  # in logs; wider starts let the factors swap their roles


def _factor(name: str, kappa: float, theta: float, sigma: float) -> tuple[Parameter, ...]:
    """The priors of the reversions hardly overlap, so that the factors tend to keep their order."""
    return (
        positive(f"kappa_{name}", kappa, 0.6, kappa),
        positive(f"theta_{name}", theta, 1.5, theta),
        positive(f"sigma_{name}", sigma, 0.8, sigma),
        Parameter(f"rho_{name}", LogitNormal(-2, 1.2, -1, 1), -0.9, low=-1, high=1, closed=True),
    )


_FAST = _factor("fast", 15.0, 0.002, 1.2)
_MU, _NU = positive("mu", 0.03, 0.7, 0.03), positive("nu", 0.04, 1, 0.05)


class Multiscale(Model):
    """Three variance factors and a floor. Jumps lower the price and raise `fast`; `fast` and `slow` set their rate."""

    parameters = (
        *_FAST,
        *_factor("medium", 3.0, 0.012, 0.3),
        *_factor("slow", 0.3, 0.003, 0.08),
        positive("v_floor", 0.003, 1.2, 0.002),
        positive("lam_fast", 80, 1.2, 100.0),
        positive("lam_slow", 400, 1.2, 600.0),
        _MU,
        _NU,
        physical(_FAST[0], 10.0, needs=("vix", *DERIVATIVES)),
        physical(_MU, 0.015),
        physical(_NU, 0.02),
        Parameter("eta_y", Normal(1, 3), 1.0, default=0.0, needs=("returns",)),
        *(SIGMA_C, *VIX_ERRORS, VIX_SHARE, *REALIZED_ERRORS, *VIX_OPTION_ERRORS),
    )
    states = ("fast", "medium", "slow")
    default_option_weight = 0.25
    default_option_errors = "vega"
    default_step = POSITIVE
    equations = MULTISCALE_EQUATIONS
    meanings = MULTISCALE_MEANINGS

    def dynamics(self, params: Params, neutral: bool) -> Dynamics:
        def value(name: str) -> float:
            return params[name] if neutral else params.get(f"{name}_p", params[name])

        factors = {
            name: Factor(
                params[f"kappa_{name}"] * params[f"theta_{name}"] - value(f"kappa_{name}") * level,
                params[f"sigma_{name}"],
                params[f"rho_{name}"],
            )
            for name, level in zip(self.states, self.factors, strict=True)
        }
        fast, medium, slow = self.factors
        moving, floor = fast + medium + slow, params["v_floor"]
        crash = Jump(
            params["lam_fast"] * fast + params["lam_slow"] * slow, tail=-value("mu"), moves={"fast": value("nu")}
        )
        drift = None if neutral else self.checked_dynamics(params, neutral=True).fair_drift + params["eta_y"] * moving
        return Dynamics(factors, moving + floor, [crash], drift, floor)

    def start_values(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        """The examples, scaled to the data's variance."""
        ratio = data.typical_variance / _USUAL_VARIANCE
        powers = {"theta": 1, "v": 1, "nu": 1, "sigma": 0.5, "mu": 0.5, "lam": -1}
        guess = {}
        for p in self.parameters:
            scale = ratio ** powers.get(p.name.partition("_")[0], 0)
            guess[p.name] = p.example * scale * math.exp(_START_SPREAD * rng.standard_normal())
        return guess | {f"rho_{name}": rng.uniform(-0.95, -0.75) for name in self.states}
