"""The quasi-likelihood of whole option chains, by a Kalman filter on the characteristic function that they span."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..affine.moments import LONG_RUN, Moments, conditional_moments
from ..affine.protocol import AffineModel, transform_table
from ..core.error_parameters import SIGMA_KAPPA
from ..core.errors import InputError
from ..core.market_data import DT, MarketData
from ..core.named_values import with_defaults
from ..core.parameters import Parameter, Params
from ..core.types import Array, ComplexArray
from ..filters.kalman.chains import LEAST_A_SIDE, OptionChains, select_chains
from ..filters.kalman.external import EXTERNAL, external_factor
from ..filters.kalman.filter import KalmanPass, WhitenedSlices, collapse, kalman_filter
from ..filters.kalman.jumps import MixedStep, filter_with_jumps
from ..filters.kalman.mirror import span_about
from ..filters.kalman.settings import KalmanSettings
from ..filters.kalman.spanned import Spanned, span, stacked
from ..filters.result import finite_sum
from .base import Likelihood
from .cache import remembered

_FEW_QUOTES = 12  # in a typical slice
_SELECT_ALL = "The Kalman filter needs whole chains: load the quotes with select='all' (--select all)."


@dataclass(frozen=True)
class Measurements:
    """All that stays the same from one evaluation to the next."""

    chains: OptionChains
    spanned: Spanned
    maturities: Array  # the distinct ones, ascending
    observations: WhitenedSlices

    @classmethod
    def of(cls, chains: OptionChains, spanned: Spanned, dates: int) -> "Measurements":
        maturities, term = np.unique(chains.maturity, return_inverse=True)
        y = stacked(np.nan_to_num(spanned.log_function))
        return cls(chains, spanned, maturities, WhitenedSlices.of(spanned.whitening, y, chains.day, term, dates))


class KalmanLikelihood(Likelihood):
    """It reads the quotes alone. Terms that no parameter moves are left out, as in the paper."""

    filter = "kalman"
    quasi = needs_options = has_innovations = True
    is_density = weighted = False

    def __init__(self, model: AffineModel, data: MarketData) -> None:
        super().__init__(model, data)
        self.settings = KalmanSettings.of({"dt": data.dt, **model.kalman_settings})
        if data.quotes.empty:
            raise InputError(
                "The Kalman filter needs option quotes. Give options (--options), or fit returns alone with "
                "filter='auxiliary' (--filter auxiliary)."
            )
        self._known = np.full((len(data.dates), len(model.states)), np.nan)
        if self.settings.external:
            if EXTERNAL not in model.states:
                raise InputError(f"{model.name} has no state {EXTERNAL!r} for an external factor. Use SVCDEJ, say.")
            self._known[:, model.states.index(EXTERNAL)] = external_factor(data, self.settings.external)
        self._latent = np.isnan(self._known[0])
        self._z = (1j * np.arange(1, self.settings.arguments + 1)).astype(complex)
        self._last_moments: tuple[Params, tuple[Moments, Moments] | None] = {}, None
        self._mixes_jumps = False
        self.debiasing_rounds = self.settings.debias
        spanning = replace(self.settings, debias=0, dt=DT, external=None)  # these play no part in it
        self.measurements = remembered(data, data.quotes, "spanned", spanning, partial(_measure, data, spanning))

    @classmethod
    def columns(cls, model_settings: Mapping[str, Any]) -> tuple[str, ...]:
        return "volume", str(model_settings.get("kalman", {}).get("external"))

    @property
    def sources(self) -> Collection[str]:
        return ("options",)

    @property
    def errors(self) -> Sequence[Parameter]:
        return (SIGMA_KAPPA,)

    @property
    def parameters(self) -> list[Parameter]:
        return [parameter for parameter in super().parameters if parameter.name not in self._redundant]

    def table(self, params: Params, particles: int | None, seed: int) -> pd.DataFrame:
        filtered = self.run(params)
        states = np.maximum(filtered.mean[:, 1], 0)
        loadings = self.model.checked_dynamics(params, neutral=False).coefficients.variance
        columns = {"variance": loadings[0] + states @ loadings[1:], "log_likelihood": filtered.increments}
        return self._by_date(columns | dict(zip(self.model.states, states.T, strict=True)))

    def value(self, params: Params, particles: int | None, seed: int) -> float:
        return finite_sum(self.smooth(params))

    def smooth(self, params: Params) -> Array:
        """No date can beat a perfect fit. Where one does, the transform is so large that only rounding is left."""
        if self._moments(params) is None:
            return np.full(len(self._known), -np.inf)
        increments = self.run(params).increments
        perfect = -self.measurements.observations.ranks * np.log(params["sigma_kappa"])
        return np.where(increments > perfect + 1, -np.inf, increments)

    def guess(self, rng: np.random.Generator) -> dict[str, float]:
        return {"sigma_kappa": rng.uniform(0.3, 0.6)}

    def conflict(self, params: Params) -> str | None:
        if self._moments(params) is None:
            return "The factors have no long-run law for the Kalman filter to start from. Raise their mean reversion."
        return None

    def warnings(self, params: Params) -> list[str]:
        chains, faint = self.measurements.chains, np.isnan(self.measurements.spanned.log_function)
        used, found = len(chains.day), []
        if chains.thin:
            advice = f" {_SELECT_ALL}" if chains.thin > used else ""
            found.append(f"Slices skipped for too few quotes: {chains.thin:,}, against {used:,} used.{advice}")
        if (typical := np.median(np.diff(chains.starts))) < _FEW_QUOTES:
            found.append(f"A typical slice has only {typical:.0f} quotes, so the spline shapes the estimates.")
        if faint.any():
            found.append(
                f"The characteristic function is too near zero for its logarithm (below {self.settings.floor:g}) in "
                f"{faint.any(axis=1).sum():,} of {used:,} slices, first on "
                f"{self.data.dates[chains.day[faint.any(axis=1)][0]]:%Y-%m-%d}. Arguments left out: {faint.sum():,}."
            )
        if negative := np.count_nonzero((self.run(params).mean[:, 1] < 0).any(axis=1)):
            found.append(f"A filtered factor is below zero, and is shown as zero, on {negative:,} of the dates.")
        return found

    def debiased(self, params: Params) -> Self:
        chains, twin = self.measurements.chains, copy.copy(self)
        spanned = span_about(chains, self.settings, partial(self.model.transform, params), self.run(params).mean[:, 1])
        twin.measurements = Measurements.of(chains, spanned, len(self.data.dates))
        twin._mixes_jumps = True
        return twin

    def run(self, params: Params) -> KalmanPass:
        if (law := self._moments(params)) is None:
            raise InputError(self.conflict(params))
        observations, (step, long_run) = self.measurements.observations, law
        seen = collapse(observations, self._transforms(params)), observations.ranks, float(params["sigma_kappa"])
        if not self._mixes_jumps:
            return kalman_filter(*seen, step, long_run, self._known)
        mixed = MixedStep.of(self.model.checked_dynamics(params, neutral=False), step, self.settings.dt)
        return filter_with_jumps(*seen, mixed, long_run, self._known)

    def innovations(self, params: Params) -> dict[str, pd.DataFrame]:
        """For each latent state, by date: `collapsed` (x_obs), `predicted`, `filtered` and the standardised `residual`.

        The first and the last are NaN on a date whose quotes do not determine every state.
        """
        filtered, latent = self.run(params), np.flatnonzero(self._latent)
        products = collapse(self.measurements.observations, self._transforms(params))[:, 1 + latent]
        information, predicted = products[:, :, 1 + latent], filtered.mean[:, 0]
        pull = -products[:, :, 0] - np.einsum("dij,dj->di", products[:, :, 1:], predicted)
        full = np.linalg.matrix_rank(information, hermitian=True) == len(latent)
        noise = np.full_like(information, np.nan)
        noise[full] = np.linalg.inv(information[full])
        surprise = np.einsum("dij,dj->di", noise, pull)
        return {
            self.model.states[state]: self._by_date(
                {
                    "collapsed": predicted[:, state] + surprise[:, i],
                    "predicted": predicted[:, state],
                    "filtered": filtered.mean[:, 1, state],
                    "residual": surprise[:, i]
                    / np.sqrt(filtered.covariance[:, 0, state, state] + params["sigma_kappa"] ** 2 * noise[:, i, i]),
                }
            )
            for i, state in enumerate(latent.tolist())
        }

    def fitted(self, params: Params) -> ComplexArray:
        """The model's log function at the filtered states, (slice, argument), to set beside the spanned one."""
        chains, states = self.measurements.chains, self.run(params).mean[:, 1]
        table = self._transforms(params)[np.searchsorted(self.measurements.maturities, chains.maturity)]
        return table[:, 0] + np.einsum("sf,sfu->su", states[chains.day], table[:, 1:])

    def _by_date(self, columns: dict[str, Array]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self.data.dates.rename("date"))

    def _transforms(self, params: Params) -> ComplexArray:
        return transform_table(self.model, params, self._z, self.measurements.maturities)

    def _moments(self, params: Params) -> tuple[Moments, Moments] | None:
        """The moments over a day and in the long run, if there is one. A posterior asks for each value twice."""
        seen, law = self._last_moments
        if seen != params:
            dynamics = self.model.checked_dynamics(params, neutral=False)
            long_run = conditional_moments(dynamics, LONG_RUN)
            forgotten = all(abs(x) < 1e-9 for x in long_run.mean.diagonal(1)[self._latent].tolist())
            law = (conditional_moments(dynamics, self.settings.dt), long_run) if forgotten else None
            self._last_moments = dict(params), law
        return law

    @cached_property
    def _redundant(self) -> set[str]:
        """Optional parameters that change nothing here that the others cannot, such as a premium on price jumps."""
        own = [p for p in super().parameters if p not in self.errors and p.name not in self.model.fixed]
        centre = with_defaults(self.model, {p.name: p.example for p in own})

        def seen(params: Params) -> Array:
            neutral, physical = (self.model.dynamics(params, neutral) for neutral in (True, False))
            return np.concatenate(
                [np.ravel(x) for x in (*neutral.coefficients, *conditional_moments(physical, 60 * DT))]
            )

        base, effects, redundant = seen(centre), np.empty((0, len(seen(centre)))), set()
        for parameter in sorted(own, key=_is_optional):
            step = -1e-7 if centre[parameter.name] == parameter.high else 1e-7
            effect = (seen(centre | {parameter.name: centre[parameter.name] + step}) - base) / step
            novel = effect - effect @ np.linalg.pinv(effects) @ effects
            if _is_optional(parameter) and not parameter.held and np.abs(novel).max() <= 1e-6 * np.abs(effect).max():
                redundant.add(parameter.name)
            elif not parameter.held:
                effects = np.vstack([effects, effect])
        return redundant


def _is_optional(parameter: Parameter) -> bool:
    return parameter.default is not None or parameter.equals is not None


def _measure(data: MarketData, settings: KalmanSettings) -> Measurements:
    chains = select_chains(data, settings)
    if not len(chains.day):
        raise InputError(_why_no_slices(chains.thin, settings))
    spanned = span(chains, settings)
    if not spanned.ranks.any():
        raise InputError("Every characteristic function is too near zero for its logarithm. Check the quotes' units.")
    return Measurements.of(chains, spanned, len(data.dates))


def _why_no_slices(thin: int, settings: KalmanSettings) -> str:
    if thin:
        return (
            f"None of the {thin:,} slices of one date and expiry has {settings.min_quotes} out-of-the-money quotes, "
            f"with {LEAST_A_SIDE} on each side of the forward. {_SELECT_ALL}"
        )
    return (
        f"No quote expires in {settings.min_days} to {max(settings.tenors, default=np.inf):g} days. Choose other "
        "tenors or min_days, as in kalman={'tenors': 'all'} (--kalman tenors=all)."
    )
