"""The model as its user sees it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..affine.dynamics import Dynamics
from ..core.arguments import amounts, broadcast_terms, checked_days, checked_seed, is_positive
from ..core.errors import InputError, require_known
from ..core.market_data import DAYS_PER_YEAR, DT, MarketData
from ..core.named_values import checked_values, parameter_named
from ..core.parameters import Parameter, Params
from ..core.types import Array
from ..pricing.european import european_prices
from ..pricing.fourier import LEWIS
from ..simulation.paths import FIRST_DATE
from . import simulation
from .implied import MOST_INTENSITY, imply
from .law import damped_transform
from .moments import DEFAULT_ORDER, MomentConditions, make_rule
from .panel import MOST_MATURITIES, MOST_STRIKES, MarketsPanel, make_panel
from .parameters import law_at, list_parameters, market_names
from .quantiles import return_quantiles
from .smiles import require_variance

Markets = Mapping[str, MarketData]

_MONEYNESS = tuple(np.linspace(0.85, 1.09, 13).round(2))


class Contagion:
    """Markets whose jumps raise their own and each other's jump intensities: a multivariate Hawkes process.

    docs/contagion.md has the equations.

    Market A has the parameters `mu_q_A`, `sigma_A`, `kappa_A`, `lam_bar_A`, `mu_A` and `eta_A`, all annual, and for
    each market B `delta_A_B`, the rise in A's intensity when B jumps.

    Args:
        markets: Their names, or their number for the names "1", "2" and so on.
        dt: Years from one date to the next. A fit replaces the default by the data's own.
        bounds: Replacements for the ranges that a fit searches, as (low, high).
        fixed: Parameters held at a value.
        quadrature: The criterion's rule: the order of a Gauss-Hermite product, or rows of (node for the return, node
            for the intensity, weight). Values of the criterion compare only under one rule.
    """

    fixed: dict[str, float]

    def __init__(
        self,
        markets: int | Iterable[str] = 2,
        *,
        dt: float = DT,
        bounds: Mapping[str, Sequence[float]] | None = None,
        fixed: Params | None = None,
        quadrature: int | ArrayLike = DEFAULT_ORDER,
    ) -> None:
        self.markets = market_names(markets)
        self.parameters = list_parameters(self.markets)
        self.known_parameters = {parameter.name: parameter for parameter in self.parameters}
        if not (is_positive(dt) and 1e-4 <= dt <= 0.1):
            raise InputError(f"dt is in years, from 0.0001 to 0.1, such as 1/252 for trading days; not {dt!r}.")
        self.dt, self.fixed, self.quadrature_rule = float(dt), checked_values(self, fixed or {}), make_rule(quadrature)
        self._quadrature = int(quadrature) if isinstance(quadrature, Integral) else self.quadrature_rule.tolist()
        chosen = {name: _range(parameter_named(self, name), ends) for name, ends in (bounds or {}).items()}
        if both := [name for name in chosen if name in self.fixed]:
            raise InputError(f"{both[0]} is both fixed and given bounds. Keep one of the two.")
        defaults = {p.name: (float(p.prior.low), float(p.prior.high)) for p in self.parameters}
        self.bounds = {name: chosen.get(name, ends) for name, ends in defaults.items() if name not in self.fixed}

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def settings(self) -> dict[str, Any]:
        """Plain keyword arguments that rebuild this model."""
        ranges = {"bounds": dict(self.bounds), "fixed": dict(self.fixed)}
        return {"markets": list(self.markets), "dt": self.dt, **ranges, "quadrature": self._quadrature}

    @property
    def example(self) -> dict[str, float]:
        """Plausible values. For two markets they are those of the paper's Monte Carlo study."""
        values = {parameter.name: parameter.example for parameter in self.parameters}
        if len(self.markets) == 2:
            a, b = self.markets
            values |= {f"kappa_{b}": 5.0, f"delta_{b}_{b}": 2.0, f"delta_{b}_{a}": 3.0}
        return values | self.fixed

    def __repr__(self) -> str:
        return f"Contagion({list(self.markets)})"

    def branching_ratio(self, params: Params) -> float:
        """The spectral radius of `delta_A_B / kappa_A`. The intensities are stationary when it is below 1."""
        return law_at(self, params, stationary=False).branching_ratio

    def mean_intensities(self, params: Params) -> dict[str, float]:
        """The long-run number of jumps a year in each market."""
        return dict(zip(self.markets, law_at(self, params).mean_intensities.tolist(), strict=True))

    def dynamics(self, params: Params, market: str, neutral: bool) -> Dynamics:
        """The law of one market's log forward, whose factors are its spot variance and then all the intensities."""
        return law_at(self, params).dynamics(self._place(market), neutral)

    def price(
        self,
        params: Params,
        market: str,
        variance: ArrayLike,
        intensities: Mapping[str, ArrayLike],
        *,
        forward: ArrayLike,
        strike: ArrayLike,
        maturity: ArrayLike,
        discount: ArrayLike = 1.0,
        call: ArrayLike = True,
    ) -> Array:
        """European prices in one market, given its spot variance and every market's intensity. All terms broadcast."""
        dynamics = self.dynamics(params, market, neutral=True)
        terms = {"variance": variance, "forward": forward, "strike": strike, "maturity": maturity, "discount": discount}
        states, call, variance, forward, strike, maturity, discount = broadcast_terms(
            self.markets, intensities, call, **terms
        )
        require_variance(variance)
        transform = partial(damped_transform, dynamics, variance.min(initial=np.inf))
        states = np.concatenate([variance[..., None], states], axis=-1)
        return european_prices(transform, LEWIS, states, call, forward, strike, maturity, discount)

    def return_quantiles(
        self,
        params: Params,
        market: str,
        variance: float,
        intensities: Mapping[str, ArrayLike],
        *,
        days: int = 10,
        quantiles: Sequence[float] = (0.001, 0.01, 0.05, 0.5),
    ) -> Array:
        """Of the market's log return over `days` dates, on a last axis. The intensities broadcast."""
        law, states = law_at(self, params), broadcast_terms(self.markets, intensities)[0]
        table = return_quantiles(
            law, self._place(market), variance, states.reshape(-1, len(law)), days, self.dt, quantiles
        )
        return table.reshape(*states.shape[:-1], -1)

    def implied_intensities(self, params: Params, markets: Markets) -> pd.DataFrame:
        """By date and market, those that best fit the day's implied volatilities. NaN on a date that lacks data."""
        law, panel = law_at(self, params), make_panel(markets, self.markets, self.dt)
        return panel.by_date(imply(law, panel).intensities, self.markets)

    def criterion(self, params: Params, markets: Markets, intensities: Mapping[str, ArrayLike] | None = None) -> float:
        """What a fit minimises: at the implied intensities, or at these, one for each date by market."""
        law, panel = law_at(self, params), make_panel(markets, self.markets, self.dt)
        moments = MomentConditions(
            panel, self.quadrature_rule, self.dt, exact=intensities is not None
        )  # implied ones have 10 digits
        states = imply(law, panel).intensities if intensities is None else self._on_days(intensities, panel)
        return float(moments.by_pair(law, states).sum())

    def simulate(
        self,
        params: Params,
        days: int = 1500,
        seed: int = 0,
        *,
        maturities: Sequence[float] = (40,),
        moneyness: Sequence[float] = _MONEYNESS,
        correlation: float = 0.6,
        exchange_jump_sd: float = 0.02,
        spot: float = 2000.0,
    ) -> dict[str, MarketData]:
        """`days` returns in each market at zero rates, with spot variances and a grid of options without error.

        `states` has `intensity`, `jumps`, `log_kernel`, and `exchange_rate`: the price of the market's currency in the
        first market's.

        Args:
            maturities: In calendar days; none for no options.
            moneyness: Strikes over the forward.
            correlation: Between any two markets' Brownian motions.
            exchange_jump_sd: Of an exchange rate's log, when any market jumps.
        """
        law, rng, size = law_at(self, params), np.random.default_rng(checked_seed(seed)), len(self.markets)
        days = checked_days(days, least=1)
        if not (isinstance(correlation, Real) and -1 / max(size - 1, 1) <= correlation <= 1):
            raise InputError(f"correlation must be from {-1 / max(size - 1, 1):.2g} to 1, not {correlation!r}.")
        years = np.unique(amounts("maturities", maturities, zero=False)) / DAYS_PER_YEAR
        strikes, first = np.unique(amounts("moneyness", moneyness, zero=False)), amounts("spot", spot, zero=False)
        if len(years) > MOST_MATURITIES or not 1 <= len(strikes) <= MOST_STRIKES:
            raise InputError(f"Give at most {MOST_MATURITIES} maturities, and 1 to {MOST_STRIKES} levels of moneyness.")
        shocks = simulation.brownian_shocks(correlation + (1 - correlation) * np.eye(size), days, rng)
        variance = simulation.heston_variance(shocks, self.dt, rng)
        path = simulation.simulate_path(law, law.lam_bar, variance, shocks, self.dt, rng)
        spread = float(amounts("exchange_jump_sd", exchange_jump_sd, zero=True))
        kernels = simulation.log_kernels(law, path, spread, self.dt, rng)
        dates, markets = pd.bdate_range(FIRST_DATE, periods=days + 1), {}
        for i, name in enumerate(self.markets):
            states = {"intensity": path.intensities[i], "jumps": path.jumps[i], "log_kernel": kernels[i]}
            states["exchange_rate"] = np.exp(kernels[i] - kernels[0])
            closes = first * np.exp(np.cumsum(path.returns[i]))
            data = MarketData(dates=dates, closes=closes, realized=variance[i], states=states)
            if len(years):
                data = replace(data, quotes=simulation.quote_table(law, path, i, data, years, strikes))
            markets[name] = data
        return markets

    def _on_days(self, intensities: Mapping[str, ArrayLike], panel: MarketsPanel) -> Array:
        try:
            states = np.array([intensities[name] for name in self.markets], dtype=float)
        except (LookupError, TypeError, ValueError):
            states = np.empty(0)
        if states.shape != (len(self.markets), len(panel.dates)):
            raise InputError(
                f"The intensities need {len(panel.dates):,} numbers for each of {', '.join(self.markets)}."
            )
        states = states.take(panel.days, axis=1)
        if not ((states >= 0) & (states <= MOST_INTENSITY)).all():
            raise InputError(f"The intensities must be from 0 to {MOST_INTENSITY:g} on every date that has data.")
        return states

    def _place(self, market: str) -> int:
        require_known(market, self.markets, "market")
        return self.markets.index(market)


def _range(parameter: Parameter, ends: Any) -> tuple[float, float]:
    if np.shape(ends) != (2,) or not parameter.checked(ends[0]) < parameter.checked(ends[1]):
        raise InputError(f"The bounds of {parameter.name} must be two numbers, the lower first; not {ends!r}.")
    return float(ends[0]), float(ends[1])
