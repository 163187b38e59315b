"""Exact paths of mutually exciting jumps, with the variances, returns and pricing kernels that go with them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.types import Array
from .implied import MOST_INTENSITY
from .latent import LatentLaw
from .law import Law
from .panel import MarketsPanel
from .smiles import LEAST_VARIANCE, Pricer, SmileGrid

# The square-root spot variance of the paper's Monte Carlo study.
_REVERSION, _MEAN_VARIANCE, _VOL_OF_VOL, _LEVERAGE = 4.8, 0.015, 0.22, -0.6
_MOST_JUMPS = 200_000


@dataclass(frozen=True, eq=False)
class Path:
    """Arrays are (market, date). Flows are those since the date before, and zero on the first."""

    variance: Array
    intensities: Array
    jumps: Array
    diffusion: Array  # the integral of sqrt(v) dW
    jump_shocks: Array  # the sum of the jumps' sizes, each standardised
    returns: Array


def brownian_shocks(correlation: Array, days: int, rng: np.random.Generator) -> Array:
    """Standard normals, (market, day), with this correlation matrix."""
    return rng.multivariate_normal(np.zeros(len(correlation)), correlation, days, method="eigh").T


def heston_variance(shocks: Array, dt: float, rng: np.random.Generator) -> Array:
    """By Euler steps from the long-run mean, correlated with the returns' `shocks`."""
    own = _LEVERAGE * shocks + math.sqrt(1 - _LEVERAGE**2) * rng.standard_normal(shocks.shape)
    path = [np.full(len(shocks), _MEAN_VARIANCE)]
    for shock in own.T:
        change = _REVERSION * (_MEAN_VARIANCE - path[-1]) * dt + _VOL_OF_VOL * np.sqrt(path[-1] * dt) * shock
        path.append(np.maximum(path[-1] + change, LEAST_VARIANCE))
    return np.array(path).T


def latent_variance(law: LatentLaw, shocks: Array, dt: float, rng: np.random.Generator) -> Array:
    """The same for a law's own variances, by normal steps with the exact mean and variance."""
    own = law.rho * shocks.T + np.sqrt(1 - law.rho**2) * rng.standard_normal(shocks.T.shape)
    kept, path = np.exp(-law.kappa_v * dt), [law.v_bar]
    for shock in own:
        level = (1 - kept) / law.kappa_v * (path[-1] * kept + law.v_bar * (1 - kept) / 2)
        moved = law.v_bar + (path[-1] - law.v_bar) * kept + law.sigma_v * np.sqrt(level) * shock
        path.append(np.maximum(moved, LEAST_VARIANCE))
    return np.array(path).T


def simulate_path(law: Law, start: Array, variance: Array, shocks: Array, dt: float, rng: np.random.Generator) -> Path:
    """The variance holds still from one date to the next, as the estimator assumes, so nothing is discretised."""
    if isinstance(law, LatentLaw) and law.wander.any():
        intensities, jumps, exposure = _wandering(law, start, variance.shape[1], dt, rng)
    else:
        intensities, jumps = _hawkes(law, start, variance.shape[1], dt, rng)
        exposure = _exposure(law, intensities, jumps, dt)
    exposure, held, shocks = (np.pad(each, ((0, 0), (1, 0))) for each in (exposure, variance[:, :-1] * dt, shocks))
    diffusion, jump_shocks = np.sqrt(held) * shocks, np.sqrt(jumps) * rng.standard_normal(jumps.shape)
    drift = (law.eta - 0.5)[:, None] * held - law.compensator[:, None] * exposure
    returns = drift + diffusion + law.mu[:, None] * jumps + law.sigma[:, None] * jump_shocks
    return Path(variance, intensities, jumps, diffusion, jump_shocks, returns)


def _exposure(law: Law, intensities: Array, jumps: Array, dt: float) -> Array:
    """The integral of the intensities over each day, from their own equation."""
    return law.lam_bar[:, None] * dt + (law.delta @ jumps[:, 1:] - np.diff(intensities)) / law.kappa[:, None]


def _wandering(law: LatentLaw, start: Array, dates: int, dt: float, rng: np.random.Generator) -> tuple[Array, ...]:
    """Intensities, jumps and exposures, where each day ends with a normal shock to the intensities."""
    intensities, jumps, exposure = np.zeros((3, len(law), dates))
    intensities[:, 0] = start
    for date in range(1, dates):
        day = _hawkes(law, intensities[:, date - 1], 2, dt, rng)
        jumps[:, date], exposure[:, date] = day[1][:, 1], _exposure(law, *day, dt)[:, 0]
        shocks = law.wander * np.sqrt(np.abs(exposure[:, date])) * rng.standard_normal(len(law))
        intensities[:, date] = np.maximum(day[0][:, 1] + shocks, 0)
    return intensities, jumps, exposure[:, 1:]


def _hawkes(law: Law, start: Array, dates: int, dt: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """The intensities on each date and the jumps since the one before, by thinning (Ogata 1981)."""
    excess, clock = start - law.lam_bar, 0.0
    times, after, jumps = [clock], [excess], np.zeros((len(law), dates))
    while True:
        ceiling = (law.lam_bar + np.maximum(excess, 0)).sum()
        wait = rng.exponential(1 / ceiling)
        clock, excess = clock + wait, excess * np.exp(-law.kappa * wait)
        if clock >= (dates - 1) * dt:
            break
        market = np.searchsorted(np.cumsum(law.lam_bar + excess), ceiling * rng.random())
        if market < len(law):
            excess = excess + law.delta[:, market]
            jumps[market, int(clock / dt) + 1] += 1
            times.append(clock)
            after.append(excess)
        if len(times) > _MOST_JUMPS:
            raise InputError(
                f"The path has over {_MOST_JUMPS:,} jumps. Lower lam_bar or delta, or simulate fewer days."
            )
    grid = dt * np.arange(dates)
    last = np.searchsorted(times, grid, side="right") - 1
    decay = np.exp(-np.outer(law.kappa, grid - np.array(times)[last]))
    return np.ascontiguousarray(law.lam_bar[:, None] + np.array(after)[last].T * decay), jumps


def log_kernels(law: Law, path: Path, exchange_jump_sd: float, dt: float, rng: np.random.Generator) -> Array:
    """The log of each market's pricing kernel at a zero rate (appendix A).

    When market k jumps by Z, every kernel's log moves by a normal V with mean `-b^2 / 2` and sd b. Its covariance with
    Z is `mu_q - mu`, which is the change of measure. The rest of V is each kernel's own, and moves the exchange rates.
    """
    loading, own = (law.mu_q - law.mu) / law.sigma, exchange_jump_sd / math.sqrt(2)
    shared = loading @ path.jump_shocks - (loading**2 + own**2) / 2 @ path.jumps
    apart = own * np.sqrt(path.jumps.sum(axis=0)) * rng.standard_normal(path.jumps.shape)
    held, eta = np.pad(path.variance[:, :-1] * dt, ((0, 0), (1, 0))), law.eta[:, None]
    return np.cumsum(shared + apart - eta * path.diffusion - eta**2 * held / 2, axis=1)


def resampled(law: Law, panel: MarketsPanel, start: Array, dt: float, rng: np.random.Generator) -> MarketsPanel:
    """A panel drawn from the intensities `start`, with this one's spot variances, contracts and gaps."""
    span = np.arange(panel.days[0], panel.days[-1] + 1)
    variance = np.array([np.interp(span, panel.days, row) for row in panel.variance])
    shocks = brownian_shocks(rank_correlation(panel), len(span) - 1, rng)
    path, kept = simulate_path(law, start, variance, shocks, dt, rng), panel.days - span[0]
    drawn = np.minimum(path.intensities.take(kept, axis=1), MOST_INTENSITY)
    slices = [replace(each, volatilities=model_volatilities(each.smiles, law, drawn)) for each in panel.slices]
    return replace(panel, returns=path.returns.take(kept, axis=1), slices=slices)


def model_volatilities(smiles: SmileGrid, law: Law, intensities: Array) -> Array:
    days = np.arange(intensities.shape[1])
    return Pricer(smiles, law).volatilities(intensities, days, np.full((len(smiles.moneyness), len(days)), 0.25)).values


def rank_correlation(panel: MarketsPanel) -> Array:
    """Of the Brownian motions, from the ranks of the standardised returns, on which jumps have little hold."""
    shocks = (panel.returns[:, 1:] / np.sqrt(panel.variance[:, :-1]))[:, panel.steps]
    matrix = np.nan_to_num(2 * np.sin(np.pi / 6 * pd.DataFrame(shocks.T).corr("spearman").to_numpy()))
    np.fill_diagonal(matrix, 1.0)
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 0) @ axes.T
