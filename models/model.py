"""What every model can do, given its parameters and its dynamics."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .affine import riccati
from .affine.dynamics import Dynamics, Factor, Jump, Linear
from .affine.transition import Transition
from .core.arguments import broadcast_terms, checked_days, checked_maturities, checked_seed, checked_weight, is_positive
from .core.error_parameters import ERROR_PARAMETERS, OPTION_ERRORS, REALIZED_ERRORS, WEIGHTS, is_error
from .core.errors import InputError, require_known
from .core.market_data import HIGHEST_VIX, MarketData
from .core.parameters import Parameter, Params
from .core.parametrised import Parametrised
from .core.priors import Prior
from .core.types import Array, ComplexArray
from .likelihoods import Likelihood, make_likelihood
from .pricing.book import Solver
from .pricing.european import european_prices
from .pricing.fourier import LEWIS
from .pricing.vix import log_moments, squared_vix, vix_call_values
from .simulation.measurements import measurements_of
from .simulation.paths import simulate_path, simulate_stationary_path, simulated_closes


class Model(Parametrised):
    """An affine model of an index and its options. Parameters are annual; `params` maps their names to numbers.

    A model of your own lists its `parameters` and `states`, and defines `dynamics`.

    Args:
        priors: Replacements for the default priors: a `Prior`, or its text, such as "uniform(0, 20)".
        fixed: Parameters held at a value.
        option_weight: The power of each quote's density. "daily" is one over the day's number of quotes, and
            "balanced" the number of dates over that of quotes. The default is the model's.
        option_errors: A quote's error has sd `sigma_c` ("absolute"), or `sigma_c` times its "vega" or its "price"; or
            it is "relative" to the price, with a variance that follows `phi0` to `phi3`. The default is the model's.
        damping: Carr and Madan's alpha. By default prices use Lewis's contour, which exists for all parameters.
        weights: The same powers for "vix" and "realized" (1 by default) and for "vix_options" ("balanced").
        kalman: Settings of the Kalman filter; see docs/kalman.md.
    """

    parameters: ClassVar[tuple[Parameter, ...]]
    states: ClassVar[tuple[str, ...]] = ("v",)
    default_filter: ClassVar[str] = "auxiliary"
    default_option_weight: ClassVar[str] = "daily"
    default_option_errors: ClassVar[str] = "absolute"
    _neutral_floors: ClassVar[Mapping[str, float]] = {}

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A shipped model states its law in several ways. A subclass that changes one must not inherit the others."""
        super().__init_subclass__(**keywords)
        own = vars(cls)
        if "dynamics" in own:
            stale = [name for name in ("transform", "transition") if name not in own]
        else:
            stale = ["dynamics"] if "transform" in own and cls.transition is not Model.transition else []
        for name in stale:
            setattr(cls, name, getattr(Model, name))

    def __init__(
        self,
        priors: Mapping[str, Prior | str] | None = None,
        fixed: Mapping[str, float] | None = None,
        *,
        option_weight: str | float | None = None,
        option_errors: str | None = None,
        damping: float | None = None,
        weights: Mapping[str, str | float] | None = None,
        kalman: Mapping[str, Any] | None = None,
    ) -> None:
        if not (hasattr(self, "parameters") and (self._defines("dynamics") or self._defines("transition"))):
            raise TypeError(f"{self.name} must list its `parameters` and define `dynamics`.")
        self._named = {parameter.name: parameter for parameter in self.parameters}
        self._named |= {name: each for name, each in ERROR_PARAMETERS.items() if name not in self._named}
        self.fixed = self._checked(fixed or {})
        chosen = {name: self._parameter(name).checked_prior(prior) for name, prior in (priors or {}).items()}
        if both := [name for name in chosen if name in self.fixed]:
            raise InputError(f"{both[0]} is both fixed and given a prior. Keep one of the two.")
        self.priors = {p.name: p.prior for p in self.parameters if p.name not in self.fixed and not p.held} | chosen
        self.option_weight = checked_weight(
            "option_weight", self.default_option_weight if option_weight is None else option_weight
        )
        self.option_errors = self.default_option_errors if option_errors is None else option_errors
        require_known(self.option_errors, OPTION_ERRORS, "kind of option error")
        if damping is not None and not is_positive(damping):
            raise InputError(f"damping must be a positive number, not {damping!r}. Leave it out for Lewis's contour.")
        self.damping = None if damping is None else float(damping)
        if not all(each is None or isinstance(each, Mapping) for each in (weights, kalman)):
            raise InputError("weights and kalman are mappings, such as weights={'vix': 0.5}.")
        self._weights, self._kalman = dict(WEIGHTS), dict(kalman or {})
        for source, weight in (weights or {}).items():
            require_known(source, WEIGHTS, "key of weights (index options have option_weight):")
            self._weights[source] = checked_weight(f"The weight of {source}", weight)

    def dynamics(self, params: Params, neutral: bool) -> Dynamics:
        """The law of the log forward and the states: under the pricing measure if `neutral`, else the physical one."""
        if neutral:
            raise InputError(f"{self.name} gives no dynamics under the pricing measure. Define its `dynamics`.")
        return self._dynamics_of(self.transition(params))

    def _dynamics_of(self, law: Transition) -> Dynamics:
        v = Linear({self.states[0]: 1.0})
        volatility = math.hypot(law.leverage, law.own_volatility)
        factor = Factor(law.inflow - law.reversion * v, volatility, law.leverage / volatility if volatility else 0.0)
        moves, slope = {self.states[0]: law.variance_jump}, law.jump_slope * law.variance_jump
        jumps = [Jump(law.intensity, law.jump_mean, law.jump_sd, moves=moves, slope=slope)] if law.intensity else []
        return Dynamics({self.states[0]: factor}, v, jumps, law.drift + law.risk_price * v)

    def transform(self, params: Params, z: ComplexArray, maturity: Array) -> tuple[ComplexArray, ComplexArray]:
        """A and B of `log E_Q[(F_T/F)^z] = A + B @ state`; `z` and `maturity` (years) broadcast.

        It follows from `dynamics`. A model may override it with a closed form.
        """
        return riccati.transform(self._law(self._filled(params), neutral=True), z, maturity)

    def transition(self, params: Params) -> Transition:
        """One day's physical law, for a model that the quicker one-factor filters can take."""
        raise InputError(f"{self.name} is not of the one-factor family. Use its `dynamics`.")

    @cached_property
    def factors(self) -> tuple[Linear, ...]:
        """The `states` as symbols, for writing `dynamics`."""
        return tuple(Linear({name: 1.0}) for name in self.states)

    def _law(self, params: Params, neutral: bool) -> Dynamics:
        """`dynamics`, checked. Our own are remembered; a user's may depend on attributes that change."""
        ours = type(self).__module__.startswith(f"{__package__}.")
        return (_remembered_law if ours else _remembered_law.__wrapped__)(self, tuple(params.items()), neutral)

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Model, method)

    def _transform_table(self, params: Params, z: ComplexArray, maturities: Array) -> ComplexArray:
        """The transform for a filter, at ascending maturities: (maturity, A then B, argument)."""
        if not self._defines("transform"):
            return riccati.integrate(self._law(params, neutral=True), z, maturities)
        constant, loadings = self.transform(params, z[None], maturities[:, None])
        return np.ascontiguousarray(np.concatenate([constant[:, None], loadings.transpose(0, 2, 1)], axis=1))

    def _solvers(self, params: Params) -> tuple[Solver, Solver]:
        """What a book of options on the index, and one on the VIX, need of the model."""

        def on_vix(s: ComplexArray, maturities: Array) -> ComplexArray:
            return log_moments(self._law(params, neutral=True), s, maturities)

        return partial(self._transform_table, params), on_vix

    def _conflict(self, params: Params) -> str | None:
        """Why these values, each possible alone, are impossible together."""
        return None

    def _guess(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        """Plausible parameters for the data, different each time."""
        return {name: float(prior.quantile(rng.uniform(0.2, 0.8))) for name, prior in self.priors.items()}

    @property
    def settings(self) -> dict[str, Any]:
        """Plain keyword arguments that rebuild this model."""
        changed = {source: weight for source, weight in self._weights.items() if weight != WEIGHTS[source]}
        optional = {"weights": changed, "kalman": dict(self._kalman)}
        return {
            "priors": {name: str(prior) for name, prior in self.priors.items()},
            "fixed": dict(self.fixed),
            "option_weight": self.option_weight,
            "option_errors": self.option_errors,
            "damping": self.damping,
        } | {name: setting for name, setting in optional.items() if setting}

    @property
    def example(self) -> dict[str, float]:
        """Plausible values for an equity index near 2,000."""
        values = {parameter.name: parameter.example for parameter in self.parameters}
        if "sigma_c" in values and self.option_errors in ("vega", "price"):
            values["sigma_c"] = {"vega": 0.01, "price": 0.05}[self.option_errors]
        return values | self.fixed

    @property
    def contour(self) -> float:
        return LEWIS if self.damping is None else 1 + self.damping

    def __repr__(self) -> str:
        return f"{self.name}(fixed={self.fixed})" if self.fixed else f"{self.name}()"

    def price(
        self,
        params: Params,
        state: Mapping[str, ArrayLike],
        *,
        forward: ArrayLike,
        strike: ArrayLike,
        maturity: ArrayLike,
        discount: ArrayLike = 1.0,
        call: ArrayLike = True,
    ) -> Array:
        """European prices, to 1e-9 of the forward or better. The state and the contract's terms all broadcast."""
        transform = partial(self.transform, self._complete(params))
        terms = {"forward": forward, "strike": strike, "maturity": maturity, "discount": discount}
        return european_prices(transform, self.contour, *broadcast_terms(self.states, state, call, **terms))

    def vix(self, params: Params, state: Mapping[str, ArrayLike]) -> Array:
        """The VIX in decimals: 0.2 is 20 points."""
        loadings = squared_vix(self._law(self._complete(params), neutral=True))
        return np.sqrt(loadings[0] + broadcast_terms(self.states, state)[0] @ loadings[1:])

    def vix_future(self, params: Params, state: Mapping[str, ArrayLike], *, maturity: ArrayLike) -> Array:
        """In decimals. The state and the maturity broadcast."""
        states, _, maturity = broadcast_terms(self.states, state, maturity=maturity)
        return vix_call_values(self._law(self._complete(params), neutral=True), states, 0 * maturity, maturity)

    def vix_option(
        self,
        params: Params,
        state: Mapping[str, ArrayLike],
        *,
        strike: ArrayLike,
        maturity: ArrayLike,
        discount: ArrayLike = 1.0,
        call: ArrayLike = True,
    ) -> Array:
        """European prices, to about 1e-8. Strikes and prices are in decimals; the state and all terms broadcast."""
        neutral = self._law(self._complete(params), neutral=True)
        states, call, strike, maturity, discount = broadcast_terms(
            self.states, state, call, strike=strike, maturity=maturity, discount=discount
        )
        if (strike > HIGHEST_VIX).any():
            raise InputError(f"A VIX strike of {strike.max():g} looks like points. Give it in decimals: 0.2 for 20.")
        values, put = vix_call_values(neutral, states, strike, maturity), ~call
        values[put] += strike[put] - vix_call_values(neutral, states[put], 0 * strike[put], maturity[put])
        return discount * np.maximum(values, 0)

    def log_likelihood(
        self, params: Params, data: MarketData, filter: str | None = None, particles: int | None = None, seed: int = 0
    ) -> float:
        """Of all the data. `filter` is "auxiliary", "tempered", "grid", "gaussian" or "kalman"."""
        likelihood, params = self._likelihood(params, data, filter, particles)
        return likelihood.value(params, particles, checked_seed(seed))

    def filter(
        self, params: Params, data: MarketData, filter: str | None = None, particles: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """By date, given the data so far: `variance`, `jump_probability`, `ess` and the `log_likelihood` increment."""
        likelihood, params = self._likelihood(params, data, filter, particles)
        return likelihood.table(params, particles, checked_seed(seed))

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
    ) -> MarketData:
        """`days` returns with their true states, at zero carry.

        The VIX is added when `params` has `sigma_vix`, realized variance with `rv_c0`, and VIX options with `psi3`.

        Args:
            options: Whether to add index options; by default, when `params` has `sigma_c`, or `phi3` for relative
                errors. There are about 26 a day, or with relative errors 75 each Wednesday.
            maturities: Calendar days to expiry on every date; by default five Fridays up to a year away.
            redraw: Whether a step that takes the variance below zero is redrawn, or raises `NegativeVariance`. A
                calibration study must let it raise and discard the parameters with the path, as the likelihood does.
        """
        given, option_error = {*params, *self.fixed}, "phi3" if self.option_errors == "relative" else "sigma_c"
        options = option_error in given if options is None else options
        errors = [option_error] * options + [p.name for p in REALIZED_ERRORS if "rv_c0" in given]
        params, rng = self._complete(params, errors), np.random.default_rng(checked_seed(seed))
        days, maturities = checked_days(days), checked_maturities(maturities)
        if self._defines("transition"):
            returns, states = simulate_path(self.transition(params), days, rng, redraw)
        else:
            returns, states = simulate_stationary_path(self._law(params, neutral=False), days, rng, redraw)
        closes = simulated_closes(spot, returns)
        seen = measurements_of(self, params, closes, states, options, maturities, rng)
        return MarketData(dates=closes.index, closes=closes.to_numpy(), states=states, **seen)

    def _likelihood(
        self, params: Params, data: MarketData, filter: str | None, particles: int | None
    ) -> tuple[Likelihood, dict[str, float]]:
        likelihood = make_likelihood(self, data, filter, particles)
        params = self._complete(params, [parameter.name for parameter in likelihood.errors])
        if conflict := likelihood.conflict(params):
            raise InputError(conflict)
        return likelihood, params

    def _complete(self, params: Params, errors: Collection[str] = ()) -> dict[str, float]:
        """Valid values of the model's own parameters, and of these parameters of the measurement `errors`."""
        own = [p.name for p in self.parameters if not (is_error(p) or p.equals)]
        values = self._valid(params, [*own, *errors])
        if conflict := self._conflict(values):
            raise InputError(conflict)
        return values


@lru_cache(maxsize=64)
def _remembered_law(model: Model, params: tuple[tuple[str, float], ...], neutral: bool) -> Dynamics:
    try:
        law = model.dynamics(dict(params), neutral)
    except KeyError as error:
        require_known(error.args[0], model._named, f"{model.name} parameter")
        raise
    except TypeError as error:
        raise InputError(f"{model.name}.dynamics fails: {error}. `check_model` says how to mend it.") from error
    if not (isinstance(law, Dynamics) and list(law.factors) == list(model.states)):
        raise InputError(
            f"{model.name}.dynamics must return Dynamics whose factors are its `states`, in that order. "
            "`check_model` names this and other slips."
        )
    return law
