"""The models of Bardgett, Gourier and Leippold: variance, its central tendency, and a factor in the jump intensity."""

import math
from dataclasses import replace

import numpy as np

from ..affine.dynamics import POSITIVE, Dynamics, Factor, Jump
from ..core.error_parameters import INDEX_OPTION_ERRORS, REALIZED_ERRORS, VIX_ERRORS, VIX_OPTION_ERRORS
from ..core.market_data import MarketData
from ..core.parameters import DERIVATIVES, Parameter, Params, physical, positive
from ..core.priors import LogitNormal, LogNormal, Normal
from ..model import Model
from .descriptions import MULTI_FACTOR_MEANINGS, multi_factor_equations

_KAPPA_V, _KAPPA_M = positive("kappa_v", 4, 1, 6.0), positive("kappa_m", 0.7, 1, 0.5)
_THETA_M = positive("theta_m", 0.025, 1, 0.03)
_JUMP_SIZES = (
    positive("mu_dn", 0.04, 1, 0.1),
    positive("mu_up", 0.015, 0.7, 0.02),
    positive("nu_dn", 0.03, 1, 0.06),
    positive("nu_up", 0.01, 1, 0.01),
)
_COMMON = (
    _KAPPA_V,
    _THETA_M,
    positive("sigma_v", 0.5, 0.7, 0.45),
    Parameter("rho", LogitNormal(-1.5, 1, -1, 1), -0.74, low=-1, high=1, closed=True),
    positive("lam1_dn", 8, 1.2, 5.0),
    positive("lam0_up", 0.3, 1.2, 0.2),
    positive("lam1_up", 4, 1.2, 2.0),
    *_JUMP_SIZES,
    physical(_KAPPA_V, 7.0, needs=("vix", *DERIVATIVES)),
    *(physical(size, example) for size, example in zip(_JUMP_SIZES, (0.04, 0.015, 0.03, 0.01), strict=True)),
    Parameter("eta_y", Normal(1, 3), 1.5, default=0.0, needs=("returns",)),
)
_LAM0_DN = positive("lam0_dn", 0.3, 1.2, 0.3)
_TENDENCY = (
    _KAPPA_M,
    positive("sigma_m", 0.15, 0.7, 0.12),
    positive("lam2_dn", 3, 1.2, 2.0),
    positive("lam2_up", 2, 1.2, 1.0),
    physical(_KAPPA_M, 0.8),
    physical(_THETA_M, 0.025),
)
_INTENSITY = (
    positive("kappa_u", 1.5, 0.8, 1.5),
    positive("sigma_u", 1, 0.6, 1.0),
    positive("lam3_dn", 0.3, 1.2, 0.3),
    replace(_LAM0_DN, example=0.0, default=0.0, held=True),
)
_ERRORS = (*VIX_ERRORS, *REALIZED_ERRORS, *INDEX_OPTION_ERRORS, *VIX_OPTION_ERRORS)


class _MultiFactor(Model):
    """SVJ3, with `m = theta_m` and no `u` where a subclass has no such state."""

    default_option_weight = "balanced"
    default_option_errors = "relative"
    default_step = POSITIVE
    scales_vix_error = True
    meanings = MULTI_FACTOR_MEANINGS

    def dynamics(self, params: Params, neutral: bool) -> Dynamics:
        def value(name: str) -> float:
            """Under the measure asked for, and zero where the model has no such parameter."""
            return params.get(name if neutral or f"{name}_p" not in params else f"{name}_p", 0.0)

        symbols = dict(zip(self.states, self.factors, strict=True))
        v, m, u = symbols["v"], symbols.get("m", params["theta_m"]), symbols.get("u", 0.0)
        factors = {
            "v": Factor(params["kappa_v"] * m - value("kappa_v") * v, value("sigma_v"), value("rho")),
            "m": Factor(value("kappa_m") * (value("theta_m") - m), value("sigma_m")),
            "u": Factor(value("kappa_u") * (1 - u), value("sigma_u")),
        }
        down = value("lam0_dn") + value("lam1_dn") * v + value("lam2_dn") * m + value("lam3_dn") * u
        up = value("lam0_up") + value("lam1_up") * v + value("lam2_up") * m
        jumps = [
            Jump(down, tail=-value("mu_dn"), moves={"v": value("nu_dn")}),
            Jump(up, tail=value("mu_up"), moves={"v": value("nu_up")}),
        ]
        drift = None if neutral else self.checked_dynamics(params, neutral=True).fair_drift + value("eta_y") * v
        return Dynamics({name: factors[name] for name in self.states}, v, jumps, drift)

    def joint_constraint(self, params: Params) -> str | None:
        if params["mu_up"] >= 1:
            return "With mu_up of 1 or more the mean price jump is infinite. Give jumps in decimals."
        return None

    def start_values(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        centres = {p.name: float(p.prior.quantile(0.5)) for p in self.parameters if isinstance(p.prior, LogNormal)}
        centres["theta_m"] = 0.6 * data.typical_variance
        guess = {name: centre * math.exp(0.4 * rng.standard_normal()) for name, centre in centres.items()}
        guess |= {p.name: guess[p.equals] * math.exp(0.2 * rng.standard_normal()) for p in self.parameters if p.equals}
        return guess | {"rho": rng.uniform(-0.9, -0.6), "eta_y": rng.normal(1, 1)}


class SVJ(_MultiFactor):
    """One variance factor, with upward and downward jumps whose intensities rise with it."""

    parameters = (*_COMMON, _LAM0_DN, *_ERRORS)
    equations = multi_factor_equations(1)


class SVJ2(_MultiFactor):
    """SVJ whose variance reverts to a central tendency `m` that itself moves."""

    parameters = (*_COMMON, _LAM0_DN, *_TENDENCY, *_ERRORS)
    states = ("v", "m")
    equations = multi_factor_equations(2)


class SVJ3(_MultiFactor):
    """SVJ2 with a third factor `u` in the intensity of downward jumps."""

    parameters = (*_COMMON, *_TENDENCY, *_INTENSITY, *_ERRORS)
    states = ("v", "m", "u")
    equations = multi_factor_equations(3)
