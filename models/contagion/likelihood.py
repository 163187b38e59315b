"""The mixture filter, bound to several markets' data."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.types import Array
from ..filters.mixture.filter import MixturePass, mixture_filter
from ..filters.mixture.measurements import Errors, Observed
from ..filters.mixture.prediction import MOST_JUMPS, Transitions
from ..filters.mixture.smiles import Smiles
from .latent import LatentLaw
from .panel import MarketsPanel
from .smiles import SmileGrid, for_real_part

_LARGE_MOVES = (0.015, 0.05)  # of a market's volatilities in a day; each earns the day another linearisation
_FIRST_PRICINGS = 8
_FIRST_INTENSITY, _FIRST_INTENSITY_SD = 3.0, 100.0  # next to nothing is assumed of the first day


class MixtureLikelihood:
    def __init__(self, panel: MarketsPanel, dt: float, days: slice = slice(None)) -> None:
        size = len(panel.variance)
        self._counts = np.array([(1, *jumps) for jumps in product(range(MOST_JUMPS + 1), repeat=size)], dtype=float)
        self._grids = [each.smiles.at(np.ones(1), held=False) for each in panel.slices]
        self._smiles = _contracts(self._grids)
        self.owners = np.repeat(self._smiles.markets, np.diff(self._smiles.starts))
        """The market of each contract."""
        quoted = np.vstack([np.where(each.quoted, each.volatilities, np.nan) for each in panel.slices])
        quotes, logs, returns = (each.T[days].copy() for each in (quoted, np.log(panel.variance), panel.moves))
        periods = np.append(0, np.diff(np.cumsum(panel.periods)[days]))
        returns[periods != panel.periods[days]] = np.nan  # they begin on a day that is left out
        lengths, kinds = np.unique(periods, return_inverse=True)
        self._years, self._first_variance = np.maximum(lengths, 1) * dt, panel.implied_variance.T[days][0] / 2
        self._seen = Observed(quotes, logs, returns, periods, kinds, self._pricings(quotes))

    def run(self, law: LatentLaw) -> MixturePass:
        if not (law.iv_sd.all() and law.rv_sd.all()):
            raise InputError("Measurements without error have no likelihood. Give iv_sd and rv_sd above zero.")
        errors = Errors(law.iv_sd, law.iv_rho, law.rv_bias, law.rv_sd)
        return mixture_filter((0,) * len(law), self._seen, self._priced(law), self._step(law), errors, self._counts)

    def _priced(self, law: LatentLaw) -> Smiles:
        loadings = self._smiles.loadings.copy()
        for table, grid in zip(loadings, self._grids, strict=True):
            own = grid.loadings(law)
            table[:, 0, : len(grid.z)], table[:, 1, : len(grid.z)] = own.real, own.imag
        return self._smiles._replace(loadings=loadings)

    def _step(self, law: LatentLaw) -> Transitions:
        """The first kind of step leads from nothing to the first day."""
        step, size = law.step(self._years), len(law)
        step.mean[0], step.variance[0], step.rate[0] = 0.0, 0.0, 0.0
        step.mean[0, : 2 * size, 0] = np.append(self._first_variance, np.full(size, _FIRST_INTENSITY))
        step.variance[0, : 2 * size, 0] = np.append(4 * self._first_variance, np.full(size, _FIRST_INTENSITY_SD)) ** 2
        return step

    def _pricings(self, quotes: Array) -> NDArray[np.int64]:
        changes = np.abs(np.diff(quotes, axis=0))
        typical = [
            np.nansum(own, axis=1) / np.maximum(np.isfinite(own).sum(axis=1), 1)
            for own in (changes[:, self.owners == market] for market in np.unique(self.owners))
        ]
        return np.append(_FIRST_PRICINGS, 1 + np.searchsorted(_LARGE_MOVES, np.max(typical, axis=0)))


def autocorrelation(errors: Array, periods: NDArray[np.int64]) -> float:
    """Of errors by day and contract. It is taken about zero, so that one that never changes counts as persistent."""
    before, after = errors[:-1][periods[1:] == 1], errors[1:][periods[1:] == 1]
    both = np.isfinite(before * after)
    before, after = before[both], after[both]
    return float(before @ after / np.sqrt((before @ before) * (after @ after))) if both.any() else np.nan


def _contracts(grids: list[SmileGrid]) -> Smiles:
    """The grids side by side. A shorter rule is padded with frequencies at which the transform is dead."""
    nodes, sizes = max(len(grid.z) for grid in grids), [len(grid.moneyness) for grid in grids]
    markets = np.array([grid.market for grid in grids])
    loadings = np.zeros((len(grids), markets.max() + 3, 2, nodes))
    loadings[:, 0, 0] = -1000.0
    return Smiles(
        markets=markets,
        starts=np.cumsum([0, *sizes]),
        weights=np.vstack([for_real_part(np.pad(each.weights, ((0, 0), (0, nodes - len(each.z))))) for each in grids]),
        distance=np.concatenate([grid.distance for grid in grids]),
        root=np.repeat(np.sqrt([grid.maturity for grid in grids]), sizes),
        loadings=loadings,
    )
