"""`Model`: the statement of a model, and a user's way to its prices, likelihood and simulator."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .affine import riccati
from .affine.dynamics import EULER, STEPS, Dynamics, Linear
from .affine.floor import FLOOR_EQUATION, V_FLOOR, floored_methods
from .affine.protocol import Statement, complete_values, evaluate_dynamics
from .affine.transition import Transition, as_dynamics
from .core import views
from .core.arguments import broadcast_terms, checked_seed, checked_weight, is_positive
from .core.error_parameters import ERROR_PARAMETERS, OPTION_ERRORS, WEIGHTS
from .core.errors import InputError, require_known
from .core.market_data import TRADING_DAYS, MarketData
from .core.meanings import lines_of
from .core.named_values import checked_values, parameter_named, with_defaults
from .core.parameters import Parameter, Params
from .core.prior_sets import EVERY_SET, WEAK, GivenPriors, prior_choice
from .core.priors import Prior
from .core.types import Array, ComplexArray
from .likelihoods.catalogue import likelihood_at
from .pricing.european import european_prices
from .pricing.fourier import LEWIS
from .pricing.quantlib import quantlib_model
from .pricing.vix import squared_vix, vix_call_values, vix_option_prices
from .simulation.market import simulate_market


class Model:
    """An affine model of an index and its options. Parameters are annual; `params` maps their names to numbers.

    A model of your own lists its `parameters` and `states`, and defines `dynamics`. It may override `start_values`
    and `joint_constraint`. The other methods hand their work to the layers below, which know it as an `AffineModel`.

    Args:
        priors: Replacements for the default priors: a `Prior`, a text such as "uniform(0, 20)", or a frozen SciPy
            distribution. Or the name of a whole set, "weak" (the default) or "paper"; or a pair of both.
        fixed: Parameters held at a value.
        option_weight: The power of each quote's density. "daily" is one over the day's number of quotes, and
            "balanced" the number of dates over that of quotes. The default is the model's.
        option_errors: A quote's error has sd `sigma_c` ("absolute"), or `sigma_c` times its "vega" or its "price"; or
            it is "relative" to the price, with a variance that follows `phi0` to `phi3`. The default is the model's.
        damping: Carr and Madan's alpha. It changes no price, and rules out parameters for which their contour fails.
        weights: The same powers for "vix" and "realized" (1 by default) and for "vix_options" and "vix_futures"
            ("balanced").
        kalman: Settings of the Kalman filter; see docs/kalman.md.
        floor: Whether the return's variance gains a constant part, the parameter `v_floor`.
        step: How filters and the simulator step a day: "euler", with one jump at most, or "positive", with any number
            and with factors that may rest at zero. The default is the model's.
    """

    parameters: ClassVar[tuple[Parameter, ...]]
    states: ClassVar[tuple[str, ...]] = ("v",)
    default_filter: ClassVar[str] = "auxiliary"
    default_option_weight: ClassVar[str | float] = "daily"
    default_option_errors: ClassVar[str] = "absolute"
    default_step: ClassVar[str] = EULER
    scales_vix_error: ClassVar[bool] = False
    """Whether a fit frees `vix_share` unasked."""
    neutral_floors: ClassVar[Mapping[str, float]] = {}
    """The least value that a parameter less its premium may take, where there is one."""
    equations: Sequence[str] = ()
    """Lines of plain text, for the report and for notebooks. Without them, `dynamics` is written out in numbers."""
    meanings: ClassVar[Mapping[str, str]] = {}
    """What each parameter means, in a few words."""
    fixed: dict[str, float]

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
        restated = own.keys() & {"parameters", "states", "dynamics", "transform", "transition"}
        if restated and "equations" not in own and lines_of(cls.equations):
            cls.equations = ()
        # A hook under its former, private name must not be lost in silence.
        for hook, former in (("start_values", "_guess"), ("joint_constraint", "_conflict")):
            if former in own and hook not in own:
                setattr(cls, hook, own[former])

    def __init__(
        self,
        priors: GivenPriors | str | tuple[str, GivenPriors] | None = None,
        fixed: Mapping[str, float] | None = None,
        *,
        option_weight: str | float | None = None,
        option_errors: str | None = None,
        damping: float | None = None,
        weights: Mapping[str, str | float] | None = None,
        kalman: Mapping[str, Any] | None = None,
        floor: bool = False,
        step: str | None = None,
    ) -> None:
        if not (hasattr(self, "parameters") and (self.defines("dynamics") or self.defines("transition"))):
            raise TypeError(f"{self.name} must list its `parameters` and define `dynamics`.")
        if not isinstance(floor, bool | np.bool_):
            raise InputError(f"floor is True or False, not {floor!r}. To hold it at a value, also fix v_floor.")
        self._floored, self._chose_step = bool(floor), step is not None
        self.step = self.default_step if step is None else step
        require_known(self.step, STEPS, "step")
        if floor:
            if any(parameter.name == V_FLOOR.name for parameter in self.parameters):
                raise InputError(f"{self.name} has a v_floor of its own. Leave out floor=True.")
            vars(self).update(floored_methods(self), parameters=(*self.parameters, V_FLOOR))
            if stated := lines_of(self.equations):
                self.equations = (*stated, FLOOR_EQUATION)
        own = {parameter.name: parameter for parameter in self.parameters}
        self.known_parameters = own | {name: each for name, each in ERROR_PARAMETERS.items() if name not in own}
        self.fixed = checked_values(self, fixed or {})
        named, given = prior_choice(priors)
        chosen = {name: parameter_named(self, name).checked_prior(prior) for name, prior in given.items()}
        if both := [name for name in chosen if name in self.fixed]:
            raise InputError(f"{both[0]} is both fixed and given a prior. Keep one of the two.")
        sets = {name: self._priors_of(name) for name in EVERY_SET}
        base = sets[named or WEAK]
        self.priors = base | chosen
        self._taken_from_set = named, {name: prior for name, prior in base.items() if name not in chosen}
        # `settings` spells out every prior, and a model that is rebuilt from them must hold the same premia.
        usual = {name for each in sets.values() for name in each if chosen.get(name) == each[name]}
        self.given_priors = frozenset(chosen.keys() - usual if chosen.keys() >= base.keys() else chosen)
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
        self.kalman_settings: Mapping[str, Any] = dict(kalman or {})
        self.measurement_weights: Mapping[str, str | float] = WEIGHTS | _checked_weights(weights or {})

    def _priors_of(self, prior_set: str) -> dict[str, Prior]:
        free = (p for p in self.parameters if p.name not in self.fixed and not p.held)
        return {p.name: self._prior_in(prior_set, p) for p in free}

    def _prior_in(self, prior_set: str, parameter: Parameter) -> Prior:
        """Most models have one set, under every name."""
        return parameter.prior

    def dynamics(self, params: Params, neutral: bool) -> Dynamics:
        """The law of the log forward and the states: under the pricing measure if `neutral`, else the physical one."""
        if neutral:
            raise InputError(f"{self.name} gives no dynamics under the pricing measure. Define its `dynamics`.")
        return as_dynamics(self.transition(params), self.states[0])

    def transform(self, params: Params, z: ComplexArray, maturity: Array) -> tuple[ComplexArray, ComplexArray]:
        """A and B of `log E_Q[(F_T/F)^z] = A + B @ state`; `z` and `maturity` (years) broadcast.

        It follows from `dynamics`. A model may override it with a closed form.
        """
        return riccati.transform(self.checked_dynamics(with_defaults(self, params), neutral=True), z, maturity)

    def transition(self, params: Params) -> Transition:
        """One day's physical law, for a model that the quicker one-factor filters can take."""
        raise InputError(f"{self.name} is not of the one-factor family. Use its `dynamics`.")

    def joint_constraint(self, params: Params) -> str | None:
        """Why these values, each possible alone, are impossible together; or None if they are not.

        A fit gives such values zero density, and the other methods refuse them with this sentence.
        """
        return None

    def start_values(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        """Start values for one climb of a fit's search: plausible for the data, and different for each draw of `rng`.

        A value that is left out, or that its prior rules out, is drawn from the middle of that prior.
        """
        return {name: float(prior.quantile(rng.uniform(0.2, 0.8))) for name, prior in self.priors.items()}

    def defines(self, statement: Statement) -> bool:
        """Whether the class has a "dynamics", "transform" or "transition" of its own."""
        return getattr(type(self), statement) is not getattr(Model, statement)

    def checked_dynamics(self, params: Params, neutral: bool) -> Dynamics:
        """`dynamics`, with slips named. Ours are remembered; a user's may depend on attributes that change."""
        if is_shipped(self):
            return _remembered_dynamics(self, tuple(params.items()), neutral)
        return evaluate_dynamics(self, dict(params), neutral)

    @cached_property
    def factors(self) -> tuple[Linear, ...]:
        """The `states` as symbols, for writing `dynamics`."""
        return tuple(Linear({name: 1.0}) for name in self.states)

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def settings(self) -> dict[str, Any]:
        """Plain keyword arguments that rebuild this model."""
        changed = {source: weight for source, weight in self.measurement_weights.items() if weight != WEIGHTS[source]}
        optional = {"weights": changed, "kalman": dict(self.kalman_settings), "floor": self._floored}
        optional["step"] = {self.step, self.default_step} != {EULER} and self.step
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
        step = self.step != self.default_step and repr(self.step)
        shown = {"fixed": self.fixed, "floor": self._floored, "step": step}
        return f"{self.name}({', '.join(f'{name}={value}' for name, value in shown.items() if value)})"

    def _repr_html_(self) -> str:
        states = {name: f"fixed at {value:g}" for name, value in self.fixed.items()}
        return views.model_view(repr(self), self.equations, self.meanings, {**self.priors, **states}, "prior")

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
        transform = partial(self.transform, complete_values(self, params))
        terms = {"forward": forward, "strike": strike, "maturity": maturity, "discount": discount}
        return european_prices(transform, self.contour, *broadcast_terms(self.states, state, call, **terms))

    def to_quantlib(
        self,
        params: Params,
        state: Mapping[str, float],
        *,
        spot: float,
        rate: float = 0.0,
        dividend: float = 0.0,
        date: Any = None,
    ) -> Any:
        """QuantLib's `HestonModel` or `BatesModel` with the same prices, for a model that is one of those two.

        `rate` and `dividend` are flat, annual and continuously compounded, from `date`. That is QuantLib's evaluation
        date by default; if you give another, set the evaluation date to it too. A `BatesModel` needs one of the Bates
        engines: the Heston engines take it, but ignore its jumps.
        """
        return quantlib_model(self, params, state, spot, rate, dividend, date)

    def vix(self, params: Params, state: Mapping[str, ArrayLike]) -> Array:
        """The VIX in decimals: 0.2 is 20 points."""
        loadings = squared_vix(self.checked_dynamics(complete_values(self, params), neutral=True))
        return np.sqrt(loadings[0] + broadcast_terms(self.states, state)[0] @ loadings[1:])

    def vix_future(self, params: Params, state: Mapping[str, ArrayLike], *, maturity: ArrayLike) -> Array:
        """In decimals. The state and the maturity broadcast."""
        states, _, maturity = broadcast_terms(self.states, state, maturity=maturity)
        return vix_call_values(
            self.checked_dynamics(complete_values(self, params), neutral=True), states, 0 * maturity, maturity
        )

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
        neutral = self.checked_dynamics(complete_values(self, params), neutral=True)
        states, call, strike, maturity, discount = broadcast_terms(
            self.states, state, call, strike=strike, maturity=maturity, discount=discount
        )
        return vix_option_prices(neutral, states, call, strike, maturity, discount)

    def log_likelihood(
        self, params: Params, data: MarketData, filter: str | None = None, particles: int | None = None, seed: int = 0
    ) -> float:
        """Of all the data. `filter` is "auxiliary", "tempered", "grid", "gaussian" or "kalman"."""
        likelihood, params = likelihood_at(self, params, data, filter, particles)
        return likelihood.value(params, particles, checked_seed(seed))

    def filter(
        self, params: Params, data: MarketData, filter: str | None = None, particles: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """By date, given the data so far: `variance`, `jump_probability`, `ess` and the `log_likelihood` increment."""
        likelihood, params = likelihood_at(self, params, data, filter, particles)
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
        periods_per_year: float = TRADING_DAYS,
    ) -> MarketData:
        """`days` returns with their true states, at zero carry.

        The VIX is added when `params` has `sigma_vix`, realized variance with `rv_c0`, and VIX options with `psi3`.

        Args:
            options: Whether to add index options; by default, when `params` has `sigma_c`, or `phi3` for relative
                errors. There are about 26 a day, or with relative errors 75 each Wednesday.
            maturities: Calendar days to expiry on every date; by default five Fridays up to a year away.
            redraw: Whether an Euler step that takes the variance below zero is redrawn, or raises `NegativeVariance`.
                A calibration study must let it raise and discard the parameters with the path, as the likelihood does.
            periods_per_year: Returns in a year, such as 365 or 52. `days` counts those periods.
        """
        return simulate_market(self, params, days, seed, options, spot, maturities, redraw, periods_per_year)


def is_shipped(model: Model) -> bool:
    return type(model).__module__.startswith(f"{__package__}.")


def with_prior_set(model: Model, instead: Mapping[str | None, str]) -> Model:
    """The model with another set in place of the one that it names, None being the default. Given priors stay."""
    named, taken = model._taken_from_set
    if named not in instead:
        return model
    other = model._priors_of(instead[named])
    priors = {name: other[name] if prior is taken.get(name) else prior for name, prior in model.priors.items()}
    if priors == model.priors:
        return model
    twin = copy.copy(model)
    twin.priors = priors
    return twin


def with_default_step(model: Model, step: str) -> Model:
    """The model with this step, unless it was given one."""
    if model._chose_step or model.step == step:
        return model
    twin = copy.copy(model)
    twin.step = step
    return twin


def _checked_weights(weights: Mapping[str, str | float]) -> dict[str, str | float]:
    for source in weights:
        require_known(source, WEIGHTS, "key of weights (index options have option_weight):")
    return {source: checked_weight(f"The weight of {source}", weight) for source, weight in weights.items()}


@lru_cache(maxsize=64)
def _remembered_dynamics(model: Model, params: tuple[tuple[str, float], ...], neutral: bool) -> Dynamics:
    return evaluate_dynamics(model, dict(params), neutral)
