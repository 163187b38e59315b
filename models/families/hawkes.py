"""One market of the contagion model as an ordinary model: each jump makes the next more likely."""

import math

import numpy as np

from ..affine.dynamics import POSITIVE, Dynamics, Factor, Jump
from ..core.error_parameters import REALIZED_ERRORS, SIGMA_C, VIX_ERRORS
from ..core.market_data import MarketData
from ..core.parameters import DERIVATIVES, Parameter, Params, positive
from ..core.priors import LogitNormal, Normal
from ..model import Model
from .descriptions import HAWKES_EQUATIONS, HAWKES_MEANINGS

_START_SPREAD = 0.3  # in logs


class Hawkes(Model):
    """Heston's variance, and normal jumps whose intensity `lam` rises by `branching * kappa` at each of them."""

    parameters = (
        positive("kappa_v", 4, 1, 4.8),
        positive("v_bar", 0.02, 1.2, 0.015),
        positive("sigma_v", 0.35, 0.8, 0.22),
        Parameter("rho", LogitNormal(-1.4, 1.2, -1, 1), -0.6, low=-1, high=1, closed=True),
        positive("kappa", 6, 1.2, 6.0, closed=False),
        positive("lam_bar", 0.5, 1.5, 1.0),
        Parameter("branching", LogitNormal(0, 1.5, 0, 1), 0.5, low=0, high=1),
        positive("sigma_lam", 1, 1.2, 1.0),
        Parameter("mu_q", Normal(-0.05, 0.08, -1, 1), -0.13, low=-1, high=1),
        Parameter("mu", Normal(-0.03, 0.04, -1, 1), -0.04, low=-1, high=1, equals="mu_q", needs=DERIVATIVES),
        positive("sigma", 0.03, 0.8, 0.03),
        Parameter("eta", Normal(1, 3), 2.0, default=0.0, needs=("returns",)),
        *(SIGMA_C, *VIX_ERRORS, *REALIZED_ERRORS),
    )
    states = ("v", "lam")
    default_option_weight = 0.25
    default_option_errors = "vega"
    default_step = POSITIVE
    equations = HAWKES_EQUATIONS
    meanings = HAWKES_MEANINGS

    def dynamics(self, params: Params, neutral: bool) -> Dynamics:
        v, lam = self.factors
        factors = {
            "v": Factor(params["kappa_v"] * (params["v_bar"] - v), params["sigma_v"], params["rho"]),
            "lam": Factor(params["kappa"] * (params["lam_bar"] - lam), params["sigma_lam"]),
        }
        mean = params["mu_q"] if neutral else params.get("mu", params["mu_q"])
        jump = Jump(lam, mean, params["sigma"], moves={"lam": params["branching"] * params["kappa"]}, fixed=True)
        drift = None if neutral else self.checked_dynamics(params, neutral=True).fair_drift + params["eta"] * v
        return Dynamics(factors, v, [jump], drift)

    def start_values(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        """The examples, with most of the data's variance in `v`."""
        guess = self.example | {"v_bar": 0.7 * data.typical_variance, "sigma_v": 2 * math.sqrt(data.typical_variance)}
        guess = {name: value * math.exp(_START_SPREAD * rng.standard_normal()) for name, value in guess.items()}
        return guess | {"rho": rng.uniform(-0.9, -0.5), "branching": rng.uniform(0.2, 0.7)}
