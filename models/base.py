"""What every model can do, given its parameters, its transform and its transition."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .errors import InputError, require_known
from .filters.result import COLUMNS, total
from .filters.transition import Transition
from .likelihood import Likelihood, Params, check_filter
from .market import Array, MarketData, no_quotes
from .parameters import Parameter
from .pricing.black import implied_volatility
from .pricing.error_scales import ERROR_SCALES, contract_terms, error_scale, scale_column
from .pricing.fourier import LEWIS, call_values, require_inside_strip
from .pricing.quadrature import ComplexArray
from .priors import Prior
from .simulation import FIRST_DATE, MOST_DAYS, list_contracts, simulate_path


class Model(ABC):
    """An affine model of an index and its options. Parameters are annual; `params` maps their names to numbers.

    Args:
        priors: Replacements for the default priors: a `Prior`, or its text, such as "uniform(0, 20)".
        fixed: Parameters held at a value.
        option_weight: The power of each quote's density. "daily" is one over the day's number of quotes.
        option_errors: A quote's error has sd `sigma_c` ("absolute"), or `sigma_c` times its "vega" or its "price".
        damping: Carr and Madan's alpha. By default prices use Lewis's contour, which exists for all parameters.
    """

    parameters: ClassVar[tuple[Parameter, ...]]
    states: ClassVar[tuple[str, ...]] = ("v",)
    _neutral_floors: ClassVar[Mapping[str, float]] = {}

    def __init__(
        self,
        priors: Mapping[str, Prior | str] | None = None,
        fixed: Mapping[str, float] | None = None,
        *,
        option_weight: str | float = "daily",
        option_errors: str = "absolute",
        damping: float | None = None,
    ) -> None:
        self._named = {parameter.name: parameter for parameter in self.parameters}
        self.fixed = self._checked(fixed or {})
        chosen = {name: self._parameter(name).checked_prior(prior) for name, prior in (priors or {}).items()}
        if both := [name for name in chosen if name in self.fixed]:
            raise InputError(f"{both[0]} is both fixed and given a prior. Keep one of the two.")
        self.priors = {p.name: chosen.get(p.name, p.prior) for p in self.parameters if p.name not in self.fixed}
        if option_weight != "daily" and not _is_positive(option_weight):
            raise InputError(f"option_weight must be 'daily' or a positive number, not {option_weight!r}.")
        require_known(option_errors, ERROR_SCALES, "kind of option error")
        if damping is not None and not _is_positive(damping):
            raise InputError(f"damping must be a positive number, not {damping!r}. Leave it out for Lewis's contour.")
        self.option_weight = option_weight if option_weight == "daily" else float(option_weight)
        self.option_errors = option_errors
        self.damping = None if damping is None else float(damping)

    @abstractmethod
    def transform(self, params: Params, z: ComplexArray, maturity: Array) -> tuple[ComplexArray, ComplexArray]:
        """A and B of `log E_Q[(F_T/F)^z] = A + B @ state`; `z` and `maturity` (years) broadcast."""

    @abstractmethod
    def transition(self, params: Params) -> Transition:
        """One day's law of the return and the variance, under the physical measure."""

    def _conflict(self, params: Params) -> str | None:
        """Why these values, each possible alone, are impossible together."""
        return None

    def _guess(self, data: MarketData, rng: np.random.Generator) -> dict[str, float]:
        """Plausible parameters for the data, different each time."""
        return {name: float(prior.quantile(rng.uniform(0.2, 0.8))) for name, prior in self.priors.items()}

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def settings(self) -> dict[str, Any]:
        """Plain keyword arguments that rebuild this model."""
        return {
            "priors": {name: str(prior) for name, prior in self.priors.items()},
            "fixed": dict(self.fixed),
            "option_weight": self.option_weight,
            "option_errors": self.option_errors,
            "damping": self.damping,
        }

    @property
    def example(self) -> dict[str, float]:
        """Plausible values for an equity index near 2,000."""
        values = {parameter.name: parameter.example for parameter in self.parameters}
        if "sigma_c" in values and self.option_errors != "absolute":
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
        """European prices, to about 1e-11 of the forward. The state and the contract's terms all broadcast."""
        transform = partial(self.transform, self._complete(params, unused=["sigma_c"]))
        for name in state:
            require_known(name, self.states, "state")
        if missing := [name for name in self.states if name not in state]:
            raise InputError(f"The state lacks {missing[0]!r}. Give it as in {{'v': 0.04}}.")
        if np.asarray(call).dtype.kind not in "biu":
            raise InputError("call must be True for a call and False for a put.")
        terms = {"forward": forward, "strike": strike, "discount": discount, "maturity": maturity}
        terms |= {name: state[name] for name in self.states}
        arrays = [_amounts(name, value, zero=name in ("maturity", *self.states)) for name, value in terms.items()]
        try:
            call, forward, strike, discount, maturity, *factors = np.broadcast_arrays(np.asarray(call, bool), *arrays)
        except ValueError:
            raise InputError("The state, strikes and other terms have shapes that do not broadcast.") from None
        k, live = np.log(strike / forward), maturity > 0
        values = np.array(np.maximum(-np.expm1(k), 0))
        if live.any():
            states = np.column_stack([factor[live] for factor in factors])
            require_inside_strip(transform, states.min(axis=0), maturity.max(), self.contour)
            values[live] = call_values(transform, states, k[live], maturity[live], self.contour)
        return discount * forward * np.where(call, values, np.maximum(values + np.expm1(k), 0))

    def log_likelihood(
        self, params: Params, data: MarketData, filter: str = "auxiliary", particles: int | None = None, seed: int = 0
    ) -> float:
        """Of the returns and any quotes. `filter` is "auxiliary", "tempered" or "grid", which has no particles."""
        return total(self._table(params, data, filter, particles, seed))

    def filter(
        self, params: Params, data: MarketData, filter: str = "auxiliary", particles: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """By date, given the data so far: `variance`, `jump_probability`, `ess` and the `log_likelihood` increment."""
        table = self._table(params, data, filter, particles, seed)
        return pd.DataFrame(table, index=data.dates.rename("date"), columns=list(COLUMNS))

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

        Args:
            options: Whether to add about 26 quotes a day; by default, when `params` has `sigma_c`.
            maturities: Calendar days to expiry on every date; by default five Fridays up to a year away.
            redraw: Whether a step that takes the variance below zero is redrawn, or raises `NegativeVariance`. A
                calibration study must let it raise and discard the parameters with the path, as the likelihood does.
        """
        options = ("sigma_c" in params or "sigma_c" in self.fixed) if options is None else options
        params = self._complete(params, unused=[] if options else ["sigma_c"])
        if not (isinstance(days, Integral) and 0 <= days <= MOST_DAYS):
            raise InputError(f"days must be a whole number from 0 to {MOST_DAYS:,}, not {days!r}.")
        if maturities is not None and not all(isinstance(day, Integral) and day > 0 for day in maturities):
            raise InputError(f"maturities must be positive whole numbers of days, not {maturities!r}.")
        rng = np.random.default_rng(_checked_seed(seed))
        returns, states = simulate_path(self.transition(params), days, rng, redraw)
        dates = pd.bdate_range(FIRST_DATE, periods=days + 1).as_unit("ns")
        closes = _amounts("spot", spot, zero=False) * np.exp(np.append(0, np.cumsum(returns)))
        quotes = list_contracts(dates, closes, rng, maturities) if options else no_quotes()
        if options:
            quotes = self._quoted(params, quotes, states["v"][dates.get_indexer(quotes["date"])], rng)
        return MarketData(dates=dates, closes=closes, quotes=quotes, states=states)

    def _quoted(self, params: Params, quotes: pd.DataFrame, variance: Array, rng: np.random.Generator) -> pd.DataFrame:
        terms, call = contract_terms(quotes), (quotes["type"] == "C").to_numpy()
        price = self.price(params, {"v": variance}, call=call, **terms)
        scale = error_scale(
            self.option_errors, quotes.assign(price=price), implied_volatility(price, call=call, **terms)
        )
        kept = {} if self.option_errors == "absolute" else {scale_column(self.option_errors): scale}
        return quotes.assign(price=price + params["sigma_c"] * scale * rng.standard_normal(len(price)), **kept)

    def _table(self, params: Params, data: MarketData, filter: str, particles: int | None, seed: int) -> Array:
        check_filter(filter, particles)
        likelihood = Likelihood(self, data)
        params = self._complete(params, unused=["sigma_c"] if data.quotes.empty else [])
        return likelihood.run(params, filter, particles, _checked_seed(seed))

    def _parameter(self, name: str) -> Parameter:
        require_known(name, self._named, f"{self.name} parameter")
        return self._named[name]

    def _checked(self, params: Params) -> dict[str, float]:
        return {name: self._parameter(name).checked(value) for name, value in params.items()}

    def _complete(self, params: Params, unused: Collection[str] = ()) -> dict[str, float]:
        """Valid values of all parameters but the `unused`, with fixed ones and premia filled in."""
        given = self._checked(params)
        for name, value in self.fixed.items():
            if given.get(name, value) != value:
                raise InputError(f"{name} is fixed at {value:g} but was given as {given[name]:g}. Leave it out.")
        values = {p.name: p.default for p in self.parameters if p.default is not None} | self.fixed | given
        if missing := [name for name in self._named if name not in values and name not in unused]:
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}.")
        if conflict := self._conflict(values):
            raise InputError(conflict)
        return values


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _checked_seed(seed: int) -> int:
    if not (isinstance(seed, Integral) and 0 <= seed < 2**63):
        raise InputError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}.")
    return int(seed)


def _amounts(name: str, value: ArrayLike, zero: bool) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers.") from None
    valid = np.isfinite(array) & (array >= 0 if zero else array > 0)
    if not valid.all():
        raise InputError(f"{name} must be finite and {'at least' if zero else 'above'} 0, not {array[~valid][0]:g}.")
    return array
