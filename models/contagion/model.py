"""The model as its user sees it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..affine.dynamics import Dynamics
from ..core import views
from ..core.arguments import amounts, broadcast_terms, checked_days, checked_seed, is_positive
from ..core.errors import InputError, require_known
from ..core.market_data import DAYS_PER_YEAR, DT, MarketData
from ..core.named_values import checked_values, parameter_named
from ..core.parameters import Parameter, Params
from ..core.types import Array
from ..filters.mixture.filter import MixturePass
from ..filters.result import finite_sum
from ..pricing.european import european_prices
from ..pricing.fourier import LEWIS
from .description import contagion_equations, contagion_meanings
from .implied import MOST_INTENSITY, imply
from .latent import LatentLaw
from .law import Law, damped_transform
from .likelihood import MixtureLikelihood
from .moments import DEFAULT_ORDER, MomentConditions, make_rule
from .panel import MOST_MATURITIES, MOST_STRIKES, MarketsPanel, make_panel
from .parameters import MEASURED, STOCHASTIC, VARIANCES, law_at, list_parameters, market_names
from .quantiles import return_quantiles
from .samples import Design, exact_markets, noisy_markets
from .smiles import LEAST_VARIANCE, require_variance

Markets = Mapping[str, MarketData]

_MONEYNESS = tuple(np.linspace(0.85, 1.09, 13).round(2))
_CORRELATION, _EXCHANGE_JUMP_SD = 0.6, 0.02


class Contagion:
    """Markets whose jumps raise their own and each other's jump intensities: a multivariate Hawkes process.

    docs/contagion.md has the equations.

    Market A has the parameters `mu_q_A`, `sigma_A`, `kappa_A`, `lam_bar_A`, `mu_A` and `eta_A`, all annual, and for
    each market B `delta_A_B`, the rise in A's intensity when B jumps.

    Args:
        markets: Their names, or their number for the names "1", "2" and so on.
        dt: Years from one date to the next. A fit replaces the default by the data's own.
        variance: "measured" takes the data's spot variance as exact, as the paper's moments do. "stochastic" makes it
            a latent square-root process, and adds parameters for that and for the errors of measurement. "frozen" is
            the same, but prices hold the variance still.
        bounds: Replacements for the ranges that a fit searches, as (low, high). They also free a held parameter.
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
        variance: str = MEASURED,
        bounds: Mapping[str, Sequence[float]] | None = None,
        fixed: Params | None = None,
        quadrature: int | ArrayLike = DEFAULT_ORDER,
    ) -> None:
        require_known(variance, VARIANCES, "kind of variance")
        self.markets, self.variance = market_names(markets), variance
        self.parameters = list_parameters(self.markets, latent=variance != MEASURED)
        self.known_parameters = {parameter.name: parameter for parameter in self.parameters}
        if not (is_positive(dt) and 1e-4 <= dt <= 0.1):
            raise InputError(f"dt is in years, from 0.0001 to 0.1, such as 1/252 for trading days; not {dt!r}.")
        self.dt, self.fixed, self.quadrature_rule = float(dt), checked_values(self, fixed or {}), make_rule(quadrature)
        self._quadrature = int(quadrature) if isinstance(quadrature, Integral) else self.quadrature_rule.tolist()
        chosen = {name: _range(parameter_named(self, name), ends) for name, ends in (bounds or {}).items()}
        if both := [name for name in chosen if name in self.fixed]:
            raise InputError(f"{both[0]} is both fixed and given bounds. Keep one of the two.")
        free = (p for p in self.parameters if p.name not in self.fixed and (p.name in chosen or not p.held))
        self.bounds = {p.name: chosen.get(p.name, (float(p.prior.low), float(p.prior.high))) for p in free}
        self._given_bounds = chosen

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def settings(self) -> dict[str, Any]:
        """Plain keyword arguments that rebuild this model."""
        ranges = {"bounds": dict(self.bounds), "fixed": dict(self.fixed)}
        own = {"quadrature": self._quadrature} if self.variance == MEASURED else {"variance": self.variance}
        return {"markets": list(self.markets), "dt": self.dt, **ranges, **own}

    @property
    def example(self) -> dict[str, float]:
        """Plausible values. For two markets they are those of the paper's Monte Carlo study."""
        values = {p.name: p.example for p in self.parameters if p.name in self.bounds or not p.held}
        if len(self.markets) == 2:
            a, b = self.markets
            values |= {f"kappa_{b}": 5.0, f"delta_{b}_{b}": 2.0, f"delta_{b}_{a}": 3.0}
        return values | self.fixed

    def __repr__(self) -> str:
        return f"Contagion({list(self.markets)}{f', variance={self.variance!r}' * (self.variance != MEASURED)})"

    @property
    def equations(self) -> Sequence[str]:
        """Lines of plain text, for each market i."""
        return contagion_equations(self.variance)

    @property
    def meanings(self) -> Mapping[str, str]:
        """What each parameter means, in a few words."""
        return contagion_meanings(self.markets)

    def _repr_html_(self) -> str:
        ranges = {name: f"{low:g} to {high:g}" for name, (low, high) in self.bounds.items()}
        ranges |= {name: f"fixed at {value:g}" for name, value in self.fixed.items()}
        return views.model_view(repr(self), self.equations, self.meanings, ranges, "range")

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
        least = LEAST_VARIANCE / 100 if self.variance == STOCHASTIC else variance.min(initial=np.inf)
        transform = partial(damped_transform, dynamics, least)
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

    def log_likelihood(self, params: Params, markets: Markets) -> float:
        """Of the returns, realized variances and implied volatilities, by the mixture filter."""
        return finite_sum(self._filtered(params, markets)[1].increments)

    def filter(self, params: Params, markets: Markets) -> pd.DataFrame:
        """By date, given the data so far: the `log_likelihood` increment, and three columns for each market A.

        They are `variance_A`, `intensity_A`, and `jumps_A`, the number expected since the date before. A date that
        lacks data has NaN.
        """
        panel, found = self._filtered(params, markets)
        names = [f"{kind}_{market}" for kind in ("variance", "intensity", "jumps") for market in self.markets]
        return panel.by_date(np.vstack([found.means.T, found.jumps.T, found.increments]), [*names, "log_likelihood"])

    def implied_intensities(self, params: Params, markets: Markets) -> pd.DataFrame:
        """By date and market, those that best fit the day's implied volatilities. NaN on a date that lacks data."""
        law, panel = self._measured_law(params), make_panel(markets, self.markets, self.dt)
        return panel.by_date(imply(law, panel).intensities, self.markets)

    def criterion(self, params: Params, markets: Markets, intensities: Mapping[str, ArrayLike] | None = None) -> float:
        """What a fit minimises: at the implied intensities, or at these, one for each date by market."""
        law, panel = self._measured_law(params), make_panel(markets, self.markets, self.dt)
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
        correlation: float = _CORRELATION,
        exchange_jump_sd: float = _EXCHANGE_JUMP_SD,
        spot: float = 2000.0,
    ) -> dict[str, MarketData]:
        """`days` returns in each market at zero rates, with spot variances and a grid of options.

        `states` has `intensity` and `jumps`. A latent `variance` is there too, and its measurements have errors.
        Otherwise they have none, and `states` has `log_kernel` and `exchange_rate`, the price of the market's currency
        in the first market's.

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
        design = Design(days, self.dt, first, years, strikes)
        spread = float(amounts("exchange_jump_sd", exchange_jump_sd, zero=True))
        if not isinstance(law, LatentLaw):
            return dict(zip(self.markets, exact_markets(law, design, correlation, spread, rng), strict=True))
        if (correlation, spread) != (_CORRELATION, _EXCHANGE_JUMP_SD):
            raise InputError("With a latent variance there are no exchange rates, and corr_A_B sets the correlation.")
        return dict(zip(self.markets, noisy_markets(law, design, rng), strict=True))

    def _filtered(self, params: Params, markets: Markets) -> tuple[MarketsPanel, MixturePass]:
        if not isinstance(law := law_at(self, params), LatentLaw):
            raise InputError("Only a latent variance has a likelihood. Make the model with variance='stochastic'.")
        panel = make_panel(markets, self.markets, self.dt)
        return panel, MixtureLikelihood(panel, self.dt).run(law)

    def _measured_law(self, params: Params) -> Law:
        if self.variance != MEASURED:
            raise InputError("This needs a measured variance. With a latent one, use `filter` or `log_likelihood`.")
        return law_at(self, params)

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


def changed(model: Contagion, **settings: Any) -> Contagion:
    """With other settings. Only the bounds that it was given stay, since the others depend on the variance."""
    kept: dict[str, Any] = model.settings | {"bounds": model._given_bounds}
    return Contagion(**kept | settings)


def _range(parameter: Parameter, ends: Any) -> tuple[float, float]:
    if np.shape(ends) != (2,) or not parameter.checked(ends[0]) < parameter.checked(ends[1]):
        raise InputError(f"The bounds of {parameter.name} must be two numbers, the lower first; not {ends!r}.")
    return float(ends[0]), float(ends[1])
