"""The answers of a study as tables."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..models.core import views
from ..models.core.arguments import whole_number
from ..models.core.errors import InputError, require_known
from ..models.core.market_data import MarketData, has_returns
from ..models.likelihoods.catalogue import make_likelihood
from ..results.run import Run, record_of
from ..results.summary import NO_RETURNS, heading
from . import checks, desk, latent, new_days, options, risk
from .draws import JointDraws, probability

_MOST_DAYS = 756
_MOST_SIMULATED_DAYS = 20_000_000  # over all paths: 0.5 GB for one factor


class Tables:
    """Volatilities, variances and premia are annual decimals. `x_low` and `x_high` bound a credible band around `x`.

    "Smoothed" is given all the data, and "filtered" given the data up to each date. Horizons in `days` count the
    data's own periods: trading days, unless `periods_per_year` says otherwise.

    Attributes:
        run: The run that is studied.
        level: The probability of every credible band.
    """

    def __init__(self, run: Run, draws: JointDraws, level: float) -> None:
        self.run, self._draws, self.level = run, draws, level
        self._tables: dict[tuple[Any, ...], pd.DataFrame] = {}

    @property
    def data(self) -> MarketData:
        """The fitted data, and any days that `update` has added."""
        return self._draws.data

    def __repr__(self) -> str:
        return f"Study({self._draws.model.name}, {len(self._draws.params):,} parameter draws, {self.data})"

    def _repr_html_(self) -> str:
        """It lists the answers, and computes none."""
        methods = {name: inspect.getdoc(each) for name, each in inspect.getmembers(type(self), inspect.isfunction)}
        answers = {
            name: " ".join(text.split("\n\n")[0].split()) for name, text in methods.items() if text and name[0] != "_"
        }
        return views.view(
            f"A study of {heading(record_of(self.run))}",
            views.paragraphs(
                [
                    self.run.verdict,
                    f"Its bands hold {self.level:.0%}, over {len(self._draws.params):,} parameter draws.",
                ]
            ),
            views.folded("What it answers", views.tabulated(pd.Series(answers).to_frame("answer"))),
        )

    def parameters(self) -> pd.DataFrame:
        """The parameter draws that the answers average over, with the fixed values."""
        return pd.DataFrame(self._draws.params)[[*record_of(self.run).names, *record_of(self.run).fixed]]

    def states(self, smoothed: bool = True) -> pd.DataFrame:
        """By date: the diffusive `volatility`, the `total_variance` with jumps, and each of the model's factors."""
        table = self._kept(latent.states, smoothed, self.level)
        if not has_returns(self.run.data) and self._draws.physical[0].jumps:
            table[table.filter(like="total_variance").columns] = np.nan
        return table

    def jumps(self, smoothed: bool = True) -> pd.DataFrame:
        """By date: the `return`, the `probability` that it held a jump, and the two sizes given that it did."""
        return self._kept(latent.jumps, smoothed, self.level)

    def premia(self, days: int = 21, smoothed: bool = True) -> pd.DataFrame:
        """By date, over the coming trading `days`: the expected excess return (`equity`), and the expected variance
        less its price (`variance`). A premium that the data cannot identify is left out.
        """
        return self._physical(self._kept(latent.premia, _horizons([days])[0], smoothed, self.level))

    def option_errors(self, market: str = "index", *, ahead: bool = False) -> pd.DataFrame:
        """Each quote with its model price at the filtered states. Errors are the model less the market.

        `market` is "index" or "vix". `sample` tells the "fitted" days from the "new". With `ahead` the states are
        those expected the day before, and only the forward is the day's own.
        """
        require_known(market, options.MARKETS, "market")
        table = self._kept(options.errors, market, bool(ahead))
        return table.assign(sample=self._sample(table["date"]))

    def future_errors(self) -> pd.DataFrame:
        """As `option_errors`, for the VIX futures, in decimals."""
        table = self._kept(options.future_errors)
        return table.assign(sample=self._sample(table["date"]))

    def pricing_errors(
        self, by: str | Sequence[str] = ("moneyness", "maturity"), market: str = "index"
    ) -> pd.DataFrame:
        """Bias and root mean square of `option_errors` by any of moneyness, maturity, type, year, date and sample."""
        return options.grouped(self.option_errors(market), [by] if isinstance(by, str) else list(by), market)

    def error_correlation(self) -> pd.Series:
        """The index options' `quotes_a_day`; their errors' `correlation` within a day and `autocorrelation`; and the
        `option_weight` that counts a day's quotes as the independent ones that they are worth.
        """
        if (found := self._draws.likelihood.error_correlation(self._draws.params[-1])) is None:
            raise InputError(
                "The errors' correlation is measured for SV, SVJR, SVJV and SVCJ, fitted to returns and index options "
                "alone. It needs twenty dates with several quotes."
            )
        return pd.Series(found._asdict())

    def price(
        self,
        *,
        forward: ArrayLike,
        strike: ArrayLike,
        maturity: ArrayLike,
        discount: ArrayLike = 1.0,
        call: ArrayLike = True,
        date: Any = None,
    ) -> pd.DataFrame:
        """The `price` and `implied` volatility of European options at the close of `date`, by default the last.

        The terms broadcast, and `maturity` is in years. The bands are for the model's price, without a quote's error.
        """
        terms = {"forward": forward, "strike": strike, "maturity": maturity, "discount": discount, "call": call}
        return self._priced(terms, date)

    def price_vix(
        self,
        *,
        strike: ArrayLike,
        maturity: ArrayLike,
        discount: ArrayLike = 1.0,
        call: ArrayLike = True,
        date: Any = None,
    ) -> pd.DataFrame:
        """As `price`, for options on the VIX and with their `future`. Strikes and prices are in decimals."""
        return self._priced({"strike": strike, "maturity": maturity, "discount": discount, "call": call}, date)

    def greeks(
        self,
        *,
        forward: ArrayLike,
        strike: ArrayLike,
        maturity: ArrayLike,
        discount: ArrayLike = 1.0,
        call: ArrayLike = True,
        date: Any = None,
    ) -> pd.DataFrame:
        """For the contracts of `price`: `delta`, `gamma`, `vega`, `theta` and the `hedge` ratio, each with its band.

        `delta` and `gamma` are by the forward, and `vega` by today's diffusive volatility, per 1.00. `theta` is a
        year's decay at a constant forward, discount and state. `hedge` is `delta` plus what leverage adds: the position
        in the forward that leaves the least diffusive risk.
        """
        listed = options.contracts(forward=forward, strike=strike, maturity=maturity, discount=discount, call=call)
        position = self._draws.position(date)
        self._warn_without_prices()
        return desk.greeks(self._draws, listed, position, self.level)

    def variance_swaps(self, maturity: ArrayLike = (1 / 12, 0.25, 0.5, 1.0, 2.0), date: Any = None) -> pd.DataFrame:
        """By `maturity` in years: the fair `swap_rate`, its root `swap_volatility`, and the `forward_variance` curve.

        All are annual, under the pricing measure and with jumps. The swap rate is the curve's mean up to its maturity.
        """
        position = self._draws.position(date)
        self._warn_without_prices()
        return desk.variance_swaps(self._draws, maturity, position, self.level)

    def simulate(self, days: int = 21, paths: int = 1000, *, neutral: bool = False, date: Any = None) -> pd.DataFrame:
        """By `path` and `day` from the close of `date`: the index's `close`, its `volatility` and each factor.

        Each path has its own parameters and first state. With `neutral` they follow the pricing measure.
        """
        days, position = _horizons([days])[0], self._draws.position(date)
        paths = whole_number("paths", paths, most=_MOST_SIMULATED_DAYS // days)
        table = desk.scenarios(self._draws, days, paths, bool(neutral), position)
        if not neutral:
            return self._physical(table)
        self._warn_without_prices()
        return table

    def to_quantlib(
        self, *, spot: float | None = None, rate: float = 0.0, dividend: float = 0.0, date: Any = None
    ) -> Any:
        """QuantLib's Heston or Bates model at the close of `date`, with the typical parameters and their state.

        `spot` is that close by default. Set QuantLib's evaluation date to the day. A Bates model needs one of the
        Bates engines: the Heston engines take it, but ignore its jumps.
        """
        position = self._draws.position(date)
        self._warn_without_prices()
        return desk.quantlib_model(self._draws, self.run.typical_params(), position, spot, rate, dividend)

    def forecast(
        self,
        days: int | Sequence[int] = (1, 5, 21, 63),
        levels: float | Sequence[float] = (0.95, 0.99),
        date: Any = None,
    ) -> pd.DataFrame:
        """By horizon in trading days from `date`: `volatility`, and value at risk and expected shortfall by level.

        The last two are losses as shares of the index, from 100,000 simulations.
        """
        position = self._draws.position(date)
        return self._physical(risk.forecast(self._draws, _horizons(days), _levels(levels), position, self.level))

    def residuals(self) -> pd.DataFrame:
        """Each `return` against its forecast of the day before: the `probability` of a lower one, that as a standard
        normal `residual`, and the log of the predictive density (`log_score`).
        """
        table = self._kept(risk.residuals)
        if has_returns(self.data):  # which may have come with new days only
            table = self._physical(table).assign(**{"return": table["return"]})
        return table.assign(sample=self._sample(table.index))

    def residual_tests(self) -> pd.DataFrame:
        """Whether the residuals are independent standard normals, as the model implies."""
        return checks.residual_tests(observed_residuals(self, least=8)["residual"])

    def backtest(self, levels: float | Sequence[float] = (0.95, 0.99)) -> pd.DataFrame:
        """How often a day's loss exceeded the value at risk of the day before, with an exact binomial test."""
        return risk.backtest(observed_residuals(self, least=1), _levels(levels))

    def log_scores(self) -> pd.DataFrame:
        """By date, the log predictive density of its `returns` alone and of `all` its data, weighted as in the fit."""
        table = pd.DataFrame({"all": risk.log_scores(self._draws)}, self._draws.dates)
        return table.assign(returns=self.residuals()["log_score"], sample=self._sample(table.index))

    def shocks(self) -> pd.DataFrame:
        """By date, the smoothed Brownian increments of the return and of each factor, in sds."""
        return self._kept(checks.shocks, self.level)

    def shock_moments(self) -> pd.DataFrame:
        """Of the shocks on single paths, which the model makes standard normal and correlates by its `rho`."""
        return checks.shock_moments(self._draws)

    def vix(self) -> pd.DataFrame:
        """By date, in decimals: the `observed` VIX, the `model`'s at the filtered states, and the errors."""
        self._warn_without_prices()
        return self._kept(checks.vix, self.level)

    def variation(self) -> pd.DataFrame:
        """By month: the variance and quarticity expected at its start, and those realized by its daily returns."""
        return self._physical(self._kept(checks.variation, self.level))

    def update(self, data: MarketData) -> Self:
        """A study that goes on through later days, with the same parameter draws. `data` may repeat earlier ones."""
        draws, joined = self._draws, new_days.joined(self.data, data)
        likelihood = make_likelihood(draws.model, joined, draws.likelihood.filter)
        likelihood.steered = draws.likelihood.steered
        return type(self)(self.run, JointDraws(likelihood, draws.params, draws.seed), self.level)

    def _kept(self, answer: Callable[..., pd.DataFrame], *settings: Any) -> pd.DataFrame:
        """Computed once, since plots and other answers ask for it again."""
        if (key := (answer, *settings)) not in self._tables:
            self._tables[key] = answer(self._draws, *settings)
        return self._tables[key].copy()

    def _physical(self, answer: pd.DataFrame) -> pd.DataFrame:
        """An answer under the physical measure, which only returns determine."""
        if has_returns(self.run.data):
            return answer
        warnings.warn(NO_RETURNS, UserWarning, stacklevel=3)
        return answer * np.nan

    def _sample(self, dates: pd.Series | pd.Index) -> np.ndarray:
        return np.where(dates > self.run.data.dates[-1], "new", "fitted")

    def _priced(self, terms: dict[str, ArrayLike], date: Any) -> pd.DataFrame:
        listed, position = options.contracts(**terms), self._draws.position(date)
        self._warn_without_prices(stacklevel=4)
        return options.price(self._draws, listed, position, self.level)

    def _warn_without_prices(self, stacklevel: int = 3) -> None:
        if not self._draws.saw_prices:
            message = "The run saw no options and no VIX, so these prices hold no premia for variance or jump risk."
            warnings.warn(message, UserWarning, stacklevel=stacklevel)


def draws_of(study: Tables) -> JointDraws:
    """What the answers average over, for the library's own use."""
    return study._draws


def observed_residuals(study: Tables, least: int) -> pd.DataFrame:
    if len(observed := study.residuals().dropna()) < least:
        raise InputError(f"The data hold {len(observed)} returns, too few to check. Fit a longer history.")
    return observed


def _horizons(days: Any) -> list[int]:
    listed = list(days) if np.ndim(days) == 1 else [days]
    if not (
        0 < len(listed) <= 100 and all(isinstance(day, Integral) and 1 <= int(day) <= _MOST_DAYS for day in listed)
    ):
        raise InputError(f"Give 1 to 100 horizons as whole trading days from 1 to {_MOST_DAYS}, not {days!r}.")
    return sorted({int(day) for day in listed})


def _levels(levels: Any) -> list[float]:
    listed = sorted({probability(level) for level in (levels if np.ndim(levels) == 1 else [levels])})
    if not (listed and 0.5 <= listed[0] <= listed[-1] <= 0.999):
        raise InputError(f"Give levels of value at risk from 0.5 to 0.999, such as 0.99, not {levels!r}.")
    return listed
