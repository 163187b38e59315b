"""Where a search of the likelihood sets out.

A climb from a `delta` that is too small ends on a lower peak, where each jump counts as two. So the jumps' size is
first fitted to the smiles, and `delta` is then read from the intensities' rises on the days of outlying returns. It
is read once more where the search ends.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from ..core.types import Array
from .latent import LatentLaw
from .likelihood import MixtureLikelihood, autocorrelation
from .panel import MarketsPanel
from .simulation import rank_correlation

_SMILES = 40  # days on which the jumps' size is fitted
_SIZES = ((0.01, 0.4), (0.003, 0.2), (0.05, 1.5))  # the ranges of -mu_q, sigma and sigma_v there
_LOOSE_OMEGA, _TIGHT_ERROR = 30.0, 0.003  # with which the filter follows the quotes
_OUTLYING, _FEWEST_OUTLIERS = 4.0, 3  # the former in sds of a return
_MOST_BRANCHING = 0.9
_DECAYS = 2.0, 50.0
_MISREAD = 0.25  # of a jump's effect; counting it twice makes 0.5
_FURTHEST = 1.7  # times the usual spread of a draw


class Starts:
    def __init__(
        self, panel: MarketsPanel, dt: float, example: LatentLaw, allowed: Callable[[LatentLaw], LatentLaw]
    ) -> None:
        """`allowed` gives a law the model's fixed values, and brings it within its bounds."""
        self._panel, self._dt, self._example, self._allowed = panel, dt, example, allowed

    def draw(self, rng: np.random.Generator) -> LatentLaw:
        """Some draws stay near the centre, so the likeliest of a dozen is close to it unless it is poor."""
        centre, size, reach = self._centre, len(self._example), rng.uniform(0, _FURTHEST)

        def shock(spread: float, shape: tuple[int, ...] = ()) -> Array:
            return reach * spread * rng.standard_normal(shape or size)

        def around(values: Array | float, spread: float = 0.3) -> Array:
            return values * np.exp(shock(spread, np.shape(values)))

        scale = around(1.0, 0.1)
        rarity = scale**-1.5  # which leaves prices about the same
        return replace(
            centre,
            mu_q=centre.mu_q * scale,
            sigma=around(centre.sigma),
            kappa=around(centre.kappa),
            lam_bar=around(centre.lam_bar * rarity),
            delta=around(centre.delta * rarity[:, None], 0.1),
            mu=around(centre.mu),
            eta=rng.normal(2, 3, size),
            kappa_v=around(centre.kappa_v),
            v_bar=around(centre.v_bar),
            sigma_v=around(centre.sigma_v),
            rho=np.tanh(np.arctanh(centre.rho) + shock(0.2)),
            omega=around(centre.omega, 1.0),
            iv_sd=around(centre.iv_sd),
            iv_rho=np.tanh(np.arctanh(centre.iv_rho) + shock(0.3)),
            rv_bias=centre.rv_bias + shock(0.1),
            rv_sd=around(centre.rv_sd, 0.1),
            eta_v=shock(1),
            sigma_lam=around(centre.omega),
            eta_lam=shock(1),
            lam_ratio=around(1.0),
            correlation=np.eye(size) + (centre.correlation - np.eye(size)) * rng.uniform(0.7, 0.99),
        )

    def second_look(self, peak: LatentLaw) -> LatentLaw | None:
        """Another start, if the intensities rise on outlying days by far more than this peak's `delta` says.

        A smaller rise means nothing, since the filter lags the quotes a little.
        """
        read = self._read_off(MixtureLikelihood(self._panel, self._dt), peak)
        gaps, sizes = np.linalg.norm([np.maximum(read.delta - peak.delta, 0), read.delta], axis=1)
        return (
            replace(peak, delta=read.delta, mu=read.mu, omega=read.omega) if (gaps > _MISREAD * sizes).any() else None
        )

    @cached_property
    def _centre(self) -> LatentLaw:
        panel, one = self._panel, np.ones(len(self._example))
        level = np.median(panel.implied_variance, axis=1) / 2
        law = replace(
            self._example,
            mu_q=-0.1 * one,
            sigma=0.03 * one,
            kappa=8 * one,
            lam_bar=one,
            delta=np.diag(4 * one),
            kappa_v=3 * one,
            v_bar=level,
            sigma_v=2.5 * np.sqrt(level),
            rho=-0.7 * one,
            rv_bias=0 * one,
            rv_sd=one,
            correlation=0.99 * rank_correlation(panel) + 0.01 * np.diag(one),
        )
        few = MixtureLikelihood(panel, self._dt, slice(None, None, max(len(panel.days) // _SMILES, 1)))
        whole = MixtureLikelihood(panel, self._dt)
        for days in (few, few, whole, whole):  # delta and kappa shape the smiles too
            law = self._allowed(self._read_off(whole, self._sized(days, law)))
        return law

    def _sized(self, likelihood: MixtureLikelihood, law: LatentLaw) -> LatentLaw:
        """With the `mu_q`, `sigma` and `sigma_v` that fit the smiles best."""

        def at(logs: Array) -> LatentLaw:
            fall, sigma, sigma_v = np.split(np.exp(logs), 3)
            return self._allowed(replace(law, mu_q=-fall, sigma=sigma, sigma_v=sigma_v))

        def errors(logs: Array) -> Array:
            return np.nan_to_num(likelihood.run(_following(at(logs))).errors.ravel()).clip(-1, 1)

        ranges = np.repeat(_SIZES, len(law), axis=0).T
        start = np.log(np.concatenate([-law.mu_q, law.sigma, law.sigma_v]).clip(*ranges))
        return at(
            optimize.least_squares(errors, start, bounds=np.log(ranges), diff_step=1e-4, ftol=0.001, max_nfev=12).x
        )

    def _read_off(self, likelihood: MixtureLikelihood, law: LatentLaw) -> LatentLaw:
        """What the filter's paths suggest."""
        panel, found, owners = self._panel, likelihood.run(_following(law)), likelihood.owners
        if not np.isfinite(found.means).all():
            return law
        variance, intensities = np.split(found.means.T + 1e-5, 2)
        years, misses = self._dt * panel.periods[1:].astype(np.float64), np.log(panel.variance / variance)
        errors = [found.errors[:, owners == market] for market in range(len(law))]
        delta, mu = _jumps(np.nan_to_num(panel.moves[:, 1:]), np.sqrt(variance[:, :-1] * years), intensities)
        kappa = _decay(intensities, years)
        return replace(
            law,
            kappa=kappa * max(replace(law, kappa=kappa, delta=delta).branching_ratio / _MOST_BRANCHING, 1),
            lam_bar=np.quantile(intensities, 0.05, axis=1) + 0.05,
            delta=delta,
            mu=mu,
            v_bar=variance.mean(axis=1),
            omega=np.median(np.abs(np.diff(intensities)) / np.sqrt(intensities[:, :-1] * years), axis=1) + 0.1,
            iv_sd=np.array([np.sqrt(np.nanmean(own**2)) for own in errors]) + 1e-4,
            iv_rho=np.nan_to_num([autocorrelation(own, panel.periods) for own in errors]).clip(-0.5, 0.95),
            rv_bias=np.median(misses, axis=1),
            rv_sd=misses.std(axis=1) + 0.02,
        )


def _following(law: LatentLaw) -> LatentLaw:
    one = np.ones(len(law))
    return replace(law, omega=_LOOSE_OMEGA * one, iv_sd=_TIGHT_ERROR * one, iv_rho=0 * one, rv_sd=one)


def _decay(intensities: Array, years: Array) -> Array:
    """`kappa`, from the days on which an intensity is high. The median overlooks the few on which it jumps."""
    excess = intensities[:, :-1] - np.quantile(intensities, 0.05, axis=1, keepdims=True) + 1e-5
    rates = np.where(excess >= np.quantile(excess, 0.75, axis=1, keepdims=True), -np.diff(intensities) / excess, np.nan)
    return np.nanmedian(rates / years, axis=1).clip(*_DECAYS)


def _jumps(returns: Array, sds: Array, intensities: Array) -> tuple[Array, Array]:
    """`delta` and `mu`. An outlying day is put down to the market that fell furthest.

    One or two may be chance. Then a market is given the intensities' steepest rise on a day when it moved furthest.
    """
    shocks, rises, delta, mu = returns / sds, np.diff(intensities), [], []
    for market, own in enumerate(shocks):
        if len(worst := np.flatnonzero(own < -_OUTLYING)) < _FEWEST_OUTLIERS:
            worst = np.argmax(rises.sum(axis=0) * (np.abs(shocks).argmax(axis=0) == market), keepdims=True)
        alone = worst[shocks[:, worst].argmin(axis=0) == market]
        delta.append(np.median(rises[:, alone if len(alone) else worst], axis=1))
        mu.append(returns[market, worst].mean())
    return np.maximum(np.transpose(delta), 0.02 * (intensities.mean(axis=1, keepdims=True) + 1)), np.array(mu)
