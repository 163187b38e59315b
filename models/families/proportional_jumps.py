"""The models of Boswijk, Laeven and Vladimirov: one variance, and jumps that arrive in proportion to it."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial, update_wrapper
from typing import Any, ClassVar

import numpy as np
from scipy import signal

from ..affine.dynamics import EULER, Dynamics, Factor, Jump, Linear
from ..affine.protocol import complete_values
from ..core.arguments import checked_days, checked_maturities, checked_periods, checked_seed
from ..core.error_parameters import SIGMA_KAPPA
from ..core.errors import InputError
from ..core.market_data import TRADING_DAYS, MarketData, no_quotes
from ..core.meanings import lines_of
from ..core.parameters import Parameter, Params, positive
from ..core.priors import LogitNormal, Normal, Uniform
from ..filters.kalman.external import EXTERNAL, with_external_factor
from ..filters.kalman.settings import KalmanSettings
from ..model import Model, is_shipped
from ..simulation.option_chains import TENORS, simulate_chains, simulate_states
from ..simulation.paths import simulated_closes, simulated_dates
from .descriptions import DOUBLE_EXPONENTIAL, EXTERNAL_EQUATION, PROPORTIONAL_MEANINGS, proportional_equations


def _diffusion(sigma: float, kappa: float, vbar: float) -> tuple[Parameter, ...]:
    return (
        positive("sigma", 0.5, 1, sigma),
        positive("kappa", 5, 1.5, kappa, closed=False),
        positive("vbar", 0.025, 1.5, vbar, closed=False),
        Parameter("rho", Uniform(-1, 1), -0.95, low=-1, high=1, closed=True),
    )


def _held_at_zero(name: str, median: float) -> Parameter:
    return positive(name, median, 2, 0.0, default=0.0, held=True)


_ETA_DN, _MU_V = positive("eta_dn", 0.04, 1.5, 0.05), positive("mu_v", 0.04, 1.5, 0.05)
_LAST = (Parameter("pi_v", Normal(0, 10), 0.0, default=0.0, held=True), SIGMA_KAPPA)
_GAMMA, _Q = positive("gamma", 1, 3, 1.5), positive("q", 0.05, 2, 0.05)


class _ProportionalJumps(Model):
    """The two measures differ only by `pi_v`, which adds to the physical mean reversion.

    With the Kalman setting `external`, the model gains the observed state `h`, and the parameters that load on it.
    """

    default_filter = "kalman"
    meanings = PROPORTIONAL_MEANINGS
    _loadings: ClassVar[tuple[Parameter, ...]] = (_GAMMA, _Q)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if isinstance(kalman := kwargs.get("kalman"), Mapping) and kalman.get("external"):
            vars(self).update(states=("v", EXTERNAL), parameters=(*self.parameters, *self._loadings))
            if stated := lines_of(self.equations):
                self.equations = (*stated, EXTERNAL_EQUATION)
        super().__init__(*args, **kwargs)
        self._settings = KalmanSettings.of(self.kalman_settings)

    update_wrapper(__init__, Model.__init__)  # so that help shows its arguments

    @abstractmethod
    def _jumps(self, params: Params, v: Linear, h: Linear | None) -> list[Jump]: ...

    def dynamics(self, params: Params, neutral: bool) -> Dynamics:
        reversion = params["kappa"] + (0.0 if neutral else params.get("pi_v", 0.0))
        v, *external = self.factors
        factors = {"v": Factor(params["kappa"] * params["vbar"] - reversion * v, params["sigma"], params["rho"])}
        if not external:
            return Dynamics(factors, v, self._jumps(params, v, None))
        (h,) = external
        return Dynamics(factors | {EXTERNAL: Factor(0.0)}, v + params["q"] ** 2 * h, self._jumps(params, v, h))

    def checked_dynamics(self, params: Params, neutral: bool) -> Dynamics:
        """Without a premium one law serves both measures. Building one costs as much as the whole filter."""
        same = is_shipped(self) and self.step == EULER and not params.get("pi_v")
        return super().checked_dynamics(params, neutral or same)

    def joint_constraint(self, params: Params) -> str | None:
        if params.get("eta_up", 0) >= 1 or params.get("mu_j", 0) + params.get("sigma_j", 0) ** 2 / 2 > 100:
            return "The mean price jump is infinite. Give jumps in decimals, with eta_up below 1."
        return None

    def start_values(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        variance = data.typical_variance
        volatility, rate = math.sqrt(variance), math.exp(rng.uniform(math.log(0.3), math.log(3)))
        size = 0.25 * volatility / math.sqrt(rate)
        centres = {"sigma": 3 * volatility, "kappa": 5, "vbar": 0.5 * variance, "mu_v": variance / rate}
        centres |= {"delta": rate / variance, "delta1_dn": rate / variance, "delta0_up": rate}
        centres |= {"eta_dn": size, "eta_up": size / 2, "mu_j": -1.5 * size, "sigma_j": size}
        guess = {name: centre * math.exp(0.3 * rng.standard_normal()) for name, centre in centres.items()}
        return guess | {"rho": rng.uniform(-0.9, -0.5), "p_dn": rng.uniform(0.5, 0.9), "pi_v": rng.normal()}

    def simulate(
        self,
        params: Params,
        days: int = 252,
        seed: int = 0,
        *,
        options: bool | None = None,
        spot: float = 2000.0,
        maturities: Sequence[int] | None = None,
        redraw: bool = True,
        periods_per_year: float = TRADING_DAYS,
    ) -> MarketData:
        """`days` returns from `v = vbar`, with whole option chains on the paper's design.

        Args:
            options: Whether to add about 180 quotes a day; by default, when `params` has `sigma_kappa`.
            maturities: Calendar days to expiry on every date; by default 10, 30 and 60.
            redraw: Has no effect: the variance is reflected at zero, in steps much shorter than a day.
            periods_per_year: Returns in a year. The Kalman setting `dt` overrides the step that it gives.
        """
        options = ("sigma_kappa" in params or "sigma_kappa" in self.fixed) if options is None else options
        params = complete_values(self, params, ["sigma_kappa"] if options else [])
        days, tenors = checked_days(days), checked_maturities(maturities) or TENORS
        law, rng = self.dynamics(params, neutral=False), np.random.default_rng(checked_seed(seed))
        if law.generator[1, 1] >= 0:
            raise InputError("The jumps raise the variance faster than it reverts. Raise kappa, or lower mu_v.")
        states = np.full((days + 1, len(self.states)), np.nan)
        states[0, 0] = params["vbar"]
        if self._settings.external:  # a slow series around 1
            states[:, 1] = np.exp(signal.lfilter([0.1], [1, -0.98], rng.standard_normal(days + 1)))
        dates = simulated_dates(days, checked_periods(periods_per_year))
        dt = self._settings.dt if "dt" in self.kalman_settings else 1 / periods_per_year
        closes = simulated_closes(spot, simulate_states(law, states, dt, rng), dates)
        quotes = no_quotes()
        if options:
            transform = partial(self.transform, params)
            quotes = simulate_chains(transform, states, closes, params["sigma_kappa"], rng, tenors)
        paths = dict(zip(self.states, states.T.copy(), strict=True))
        data = MarketData(
            dates=dates, closes=closes.to_numpy(), quotes=quotes, states=paths, periods_per_year=periods_per_year
        )
        return with_external_factor(data, source, paths[EXTERNAL]) if (source := self._settings.external) else data


def _plus(intensity: Linear, params: Params, loading: str, h: Linear | None) -> Linear:
    return intensity if h is None else intensity + params[loading] * h


class SVCDEJ(_ProportionalJumps):
    """Double-exponential price jumps at the rate `delta v`. The downward ones also raise the variance."""

    parameters = (
        *_diffusion(0.45, 8.0, 0.015),
        positive("delta", 50, 1.5, 100.0),
        positive("eta_up", 0.02, 1.5, 0.02),
        _ETA_DN,
        _MU_V,
        Parameter("p_dn", Uniform(0, 1), 0.7, low=0, high=1, closed=True, default=0.7, held=True),
        *_LAST,
    )
    equations = proportional_equations(
        "- J_dn dN_dn + J_up dN_up",
        "dN_dn",
        "N_dn has p_dn delta v jumps a year, and N_up (1 - p_dn) delta v",
        DOUBLE_EXPONENTIAL,
    )

    def _jumps(self, params: Params, v: Linear, h: Linear | None) -> list[Jump]:
        intensity = _plus(params["delta"] * v, params, "gamma", h)
        return [
            Jump(params["p_dn"] * intensity, tail=-params["eta_dn"], moves={"v": params["mu_v"]}),
            Jump((1 - params["p_dn"]) * intensity, tail=params["eta_up"]),
        ]


class SVCEJ(_ProportionalJumps):
    """SVCDEJ with a rate for each direction: `delta1_dn v` downwards, and a constant `delta0_up` upwards."""

    parameters = (
        *_diffusion(0.45, 8.0, 0.015),
        # At most one a day: ever more and ever smaller jumps would stand in for a constant variance.
        Parameter("delta0_up", LogitNormal(-5.5, 1.5, 0, 252), 2.0, low=0, closed=True),
        positive("delta1_dn", 50, 1.5, 100.0),
        positive("eta_up", 0.02, 1.5, 0.01),
        _ETA_DN,
        _MU_V,
        _held_at_zero("delta1_up", 20),
        _held_at_zero("delta0_dn", 0.5),
        *_LAST,
    )
    equations = proportional_equations(
        "- J_dn dN_dn + J_up dN_up",
        "dN_dn",
        "N_dn has delta0_dn + delta1_dn v jumps a year, and N_up delta0_up + delta1_up v",
        DOUBLE_EXPONENTIAL,
    )
    _loadings = (positive("gamma_up", 1, 3, 0.5), positive("gamma_dn", 1, 3, 1.5), _Q)

    def _jumps(self, params: Params, v: Linear, h: Linear | None) -> list[Jump]:
        down = _plus(params["delta0_dn"] + params["delta1_dn"] * v, params, "gamma_dn", h)
        up = _plus(params["delta0_up"] + params["delta1_up"] * v, params, "gamma_up", h)
        return [Jump(down, tail=-params["eta_dn"], moves={"v": params["mu_v"]}), Jump(up, tail=params["eta_up"])]


class SVCJI(_ProportionalJumps):
    """Duffie, Pan and Singleton's double jumps, normal in the price, at the rate `delta v`. `SVCJ`'s is constant."""

    parameters = (
        *_diffusion(0.4, 5.0, 0.02),
        positive("delta", 30, 1.5, 20.0),
        Parameter("mu_j", Uniform(-1, 1), -0.1),
        positive("sigma_j", 0.04, 1.5, 0.04),
        _MU_V,
        *_LAST,
    )
    equations = proportional_equations(
        "+ J dN", "dN", "N has delta v jumps a year,  J ~ normal(mean mu_j, sd sigma_j),  Jv ~ exponential(mean mu_v)"
    )

    def _jumps(self, params: Params, v: Linear, h: Linear | None) -> list[Jump]:
        intensity = _plus(params["delta"] * v, params, "gamma", h)
        return [Jump(intensity, params["mu_j"], params["sigma_j"], moves={"v": params["mu_v"]})]
