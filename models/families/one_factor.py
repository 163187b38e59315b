"""The four models of Dufays, Jacobs, Liu and Rombouts: one square-root variance, with or without jumps."""

import math
from functools import partial

import numpy as np

from ..affine import closed_form
from ..affine.dynamics import Dynamics, Factor, Jump
from ..affine.transition import Transition, as_dynamics
from ..core.error_parameters import SIGMA_C
from ..core.market_data import DT, MarketData
from ..core.parameters import Parameter, Params
from ..core.prior_sets import FIRST_WEAK, PAPER, WEAK
from ..core.priors import LogitNormal, Prior, Uniform
from ..core.types import Array, ComplexArray
from ..model import Model
from .descriptions import ONE_FACTOR_MEANINGS, one_factor_equations

_DIFFUSION = (
    Parameter("kappa", Uniform(0, 100), 2.0, low=0),
    Parameter("theta", Uniform(0, 4), 0.035, low=0, times="kappa"),
    Parameter("sigma", Uniform(0, 10), 0.38, low=0),
    Parameter("rho", LogitNormal(-1.5, math.sqrt(0.5), -1, 1), -0.9, low=-1, high=1, closed=True),
    Parameter("eta_s", Uniform(-50, 50), 2.5, default=0.0, needs=("returns",)),
)
_LAM = Parameter("lam", LogitNormal(-6, 1, 0.5, 252), 1.0, low=0, high=1 / DT, closed=True)
_RETURN_JUMP = (
    Parameter("mu_s", Uniform(-0.5, 0.5), -0.02),
    Parameter("sigma_s", Uniform(0, 0.5), 0.04, low=0, closed=True),
)
_MU_V = Parameter("mu_v", Uniform(0, 1), 0.03, low=0, closed=True)
_RHO_J = Parameter("rho_j", LogitNormal(-0.5, math.sqrt(0.5), -1, 1), -0.4)
_premium = partial(Parameter, default=0.0, needs_options=True, needs=("vix_options",))
_ETA_V = _premium("eta_v", Uniform(-100, 100), 1.0, premium_on="kappa", needs=("vix", "vix_options"))
_ETA_JS = _premium("eta_js", Uniform(-1, 1), 0.02, premium_on="mu_s")
_ETA_JV = _premium("eta_jv", Uniform(-1, 1), -0.01, premium_on="mu_v")

# They span an index with 7% volatility and an asset with 120%, and jumps that were not seen add little to a forecast.
_WEAK_PRIORS = {
    "kappa": "lognormal(1.4, 1)",
    "theta": "lognormal(-2.8, 1.6)",
    "sigma": "lognormal(-0.7, 0.9)",
    "rho": "logitnormal(-1, 1.6, -1, 1)",
    "eta_s": "normal(1.5, 3)",
    "lam": "logitnormal(-6.2, 1.3, 0, 252)",
    "mu_s": "normal(-0.01, 0.03)",
    "sigma_s": "lognormal(-3.6, 0.8)",
    "mu_v": "lognormal(-3.9, 1.2)",
    "rho_j": "logitnormal(-0.5, 1, -1, 1)",
    "eta_v": "normal(0, 4)",
    "eta_js": "normal(0, 0.08)",
    "eta_jv": "normal(0, 0.1)",
    "sigma_c": "lognormal(0, 2.5)",
}
_FIRST_WEAK_PRIORS = _WEAK_PRIORS | {
    "lam": "logitnormal(-5.8, 1.3, 0, 252)",
    "mu_s": "normal(-0.01, 0.04)",
    "sigma_s": "lognormal(-3.4, 0.8)",
    "mu_v": "lognormal(-3.5, 1.2)",
}
_PRIOR_SETS = {WEAK: _WEAK_PRIORS, FIRST_WEAK: _FIRST_WEAK_PRIORS}

_Jumps = tuple[float, float, float, float, float]


class _OneFactor(Model):
    """SVCJ, with zero for each parameter that a subclass leaves out."""

    neutral_floors = {"mu_v": 0.0}  # noqa: RUF012
    meanings = ONE_FACTOR_MEANINGS

    def _prior_in(self, prior_set: str, parameter: Parameter) -> Prior:
        """The parameters above carry the paper's priors. One that a subclass states anew keeps its own."""
        if prior_set == PAPER or parameter not in SVCJ.parameters:
            return parameter.prior
        return parameter.checked_prior(_PRIOR_SETS[prior_set][parameter.name])

    def dynamics(self, params: Params, neutral: bool) -> Dynamics:
        if not neutral:
            transition = type(self).transition if self.defines("transition") else _OneFactor.transition
            return as_dynamics(transition(self, params), self.states[0])
        (v,), kappa = self.factors, params["kappa"]
        lam, mu_s, sigma_s, mu_v, rho_j = _jumps(params, neutral=True)
        drift = kappa * params["theta"] - (kappa - params.get("eta_v", 0.0)) * v
        jumps = [Jump(lam, mu_s, sigma_s, moves={"v": mu_v}, slope=rho_j * mu_v)] if lam else []
        return Dynamics({"v": Factor(drift, params["sigma"], params["rho"])}, v, jumps)

    def transform(self, params: Params, z: ComplexArray, maturity: Array) -> tuple[ComplexArray, ComplexArray]:
        z, maturity = np.broadcast_arrays(np.asarray(z, dtype=complex), np.asarray(maturity, dtype=float))
        kappa, theta, sigma, rho = (float(params[name]) for name in ("kappa", "theta", "sigma", "rho"))
        diffusion = (kappa * theta, kappa - params.get("eta_v", 0.0), sigma, rho)
        constant, loading = closed_form.solve(z.flatten(), maturity.flatten(), diffusion, _jumps(params, neutral=True))
        return constant.reshape(z.shape), loading.reshape(*z.shape, 1)

    def transition(self, params: Params) -> Transition:
        kappa, theta, sigma, rho = (float(params[name]) for name in ("kappa", "theta", "sigma", "rho"))
        lam, mu_s, sigma_s, mu_v, rho_j = _jumps(params, neutral=True)
        compensator = lam * (math.exp(mu_s + sigma_s**2 / 2) / (1 - rho_j * mu_v) - 1)
        diffusion = (kappa * theta, kappa, sigma * rho, sigma * math.sqrt(1 - rho**2))
        return Transition(-compensator, params.get("eta_s", 0.0) - 0.5, *diffusion, *_jumps(params, neutral=False))

    def joint_constraint(self, params: Params) -> str | None:
        _, mu_s, sigma_s, mu_v, rho_j = _jumps(params, neutral=True)
        if mu_v < 0:
            return f"The risk-neutral variance jump, mu_v - eta_jv = {mu_v:g}, is negative. Lower eta_jv."
        if rho_j * mu_v >= 1 or mu_s + sigma_s**2 / 2 > 100:
            return "The mean price jump is infinite. Keep rho_j (mu_v - eta_jv) below 1, and give jumps in decimals."
        return None

    def start_values(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        variance = data.typical_variance
        volatility = math.sqrt(variance)
        # Rare large jumps and frequent small ones can be separate modes, so starts range over both. On the S&P 500 a
        # climb reaches the rare ones only from below about one a year, which the paper's prior all but forbids.
        rarest = 0.7 if "lam" in self.priors and self.priors["lam"].low > 0.2 else 0.2
        lam = math.exp(rng.uniform(math.log(rarest), math.log(13)))
        size = volatility * lam**-0.7
        centres = {"kappa": 3, "theta": variance, "sigma": 2.2 * volatility}
        centres |= {"mu_s": -0.15 * size, "sigma_s": 0.2 * size, "mu_v": variance / lam}
        guess = {name: centre * math.exp(0.4 * rng.standard_normal()) for name, centre in centres.items()}
        guess |= {"rho": rng.uniform(-0.85, -0.4), "rho_j": rng.uniform(-0.6, 0.0), "eta_s": rng.normal(2, 1)}
        premia = {"eta_v": guess["kappa"] * rng.uniform(0, 0.6), "eta_js": rng.uniform(0, 0.3) * size}
        return guess | premia | {"lam": lam, "eta_jv": guess["mu_v"] * rng.uniform(-0.5, 0.5)}


def _jumps(params: Params, neutral: bool) -> _Jumps:
    lam, mu_s, sigma_s, mu_v, rho_j = (
        float(params.get(name, 0)) for name in ("lam", "mu_s", "sigma_s", "mu_v", "rho_j")
    )
    if neutral:
        mu_s, mu_v = mu_s - params.get("eta_js", 0.0), mu_v - params.get("eta_jv", 0.0)
    return lam, mu_s, sigma_s, mu_v, rho_j


class SV(_OneFactor):
    """Heston's stochastic volatility."""

    parameters = (*_DIFFUSION, _ETA_V, SIGMA_C)
    equations = one_factor_equations(in_price=False, in_variance=False)


class SVJR(_OneFactor):
    """Bates's model: SV with normal jumps in returns."""

    parameters = (*_DIFFUSION, _LAM, *_RETURN_JUMP, _ETA_V, _ETA_JS, SIGMA_C)
    equations = one_factor_equations(in_price=True, in_variance=False)


class SVJV(_OneFactor):
    """SV with exponential jumps in variance."""

    parameters = (*_DIFFUSION, _LAM, _MU_V, _ETA_V, _ETA_JV, SIGMA_C)
    equations = one_factor_equations(in_price=False, in_variance=True)


class SVCJ(_OneFactor):
    """Duffie, Pan and Singleton's model: SV with simultaneous, correlated jumps in returns and variance."""

    parameters = (*_DIFFUSION, _LAM, *_RETURN_JUMP, _MU_V, _RHO_J, _ETA_V, _ETA_JS, _ETA_JV, SIGMA_C)
    equations = one_factor_equations(in_price=True, in_variance=True)
