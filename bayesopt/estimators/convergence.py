"""When chains may stop: the goal, and ArviZ's rank-normalised R-hat and ESS (Vehtari et al., 2021)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from tempfile import TemporaryDirectory
from types import ModuleType

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..models.core.arguments import whole_number
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..runfile.record import Arrays, Goal, Snapshot
from .modes import Visits
from .tail_shape import tail_excess

R_HAT_LIMIT = 1.01
ESS_FLOOR = 400
MAX_DRAWS = 20_000  # a chain, before a fit gives up on convergence
MOST_ITERATIONS = 10**9  # that may be asked for
_FEWEST_DRAWS = 4  # each half of a split chain needs two
_TAILS = (0.05, 0.95)  # spelt out, because the default differs between ArviZ releases
_SHORTEST_STICKING = 100  # draws
_PATIENCE = 500  # draws, with chains that do not pass between modes
UNTIL_CONVERGED = Goal(MAX_DRAWS, until_converged=True)


class ConvergenceWarning(UserWarning):
    """A fit gave up before it converged, or its search for a maximum did not come to rest."""


def asked_goal(draws: int | None, max_draws: int | None) -> Goal | None:
    """From a user's arguments; None if neither was given."""
    if draws is not None and max_draws is not None:
        raise InputError("Give either draws, for a fixed number, or max_draws, to stop on convergence; not both.")
    if draws is not None:
        return Goal(whole_number("draws", draws, most=MOST_ITERATIONS), until_converged=False)
    if max_draws is not None:
        return Goal(whole_number("max_draws", max_draws, most=MOST_ITERATIONS), until_converged=True)
    return None


@cache
def import_arviz() -> ModuleType:
    """ArviZ takes seconds to import, so only the code that needs it does."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 once a day
        try:
            return import_module("arviz")
        except OSError:  # 0.23 must write that day's stamp, which a race or a full or unwritable home prevents
            from unittest.mock import patch

            with TemporaryDirectory() as folder, patch("platformdirs.user_cache_dir", lambda *_: folder):
                return import_module("arviz")


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """R-hat and ESS by parameter, NaN where they are undefined, and the longest run of rejections by chain."""

    names: tuple[str, ...]
    draws: int
    r_hat: Array
    ess_bulk: Array
    ess_tail: Array
    longest_rejections: NDArray[np.int64]
    doubts: tuple[str, ...] = ()
    """On the weights of the modes and on the tails, a sentence each."""
    obstacles: tuple[str, ...] = ()
    """The same, for what more draws are unlikely to mend."""

    @property
    def ess(self) -> Array:
        return np.minimum(self.ess_bulk, self.ess_tail)

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def hopeless(self) -> bool:
        return bool(self.obstacles) and self.draws >= _PATIENCE

    @property
    def problems(self) -> list[str]:
        """What stands between the chains and convergence, a sentence each."""
        if self.draws < _FEWEST_DRAWS:
            return ["There are too few draws to judge."]
        found = []
        if (high := ~(self.r_hat < R_HAT_LIMIT)).any():
            found.append(f"R-hat is not below {R_HAT_LIMIT} for {self._listed(high, self.r_hat, '.3f')}.")
        if (low := ~(self.ess >= ESS_FLOOR)).any():
            found.append(f"ESS is below {ESS_FLOOR} for {self._listed(low, np.floor(self.ess), '.0f')}.")
        # ArviZ gives constant draws a full ESS, so its figures alone can pass a chain that does not move.
        too_long = min(self.draws - 1, max(_SHORTEST_STICKING, self.draws // 4))
        if stuck := np.flatnonzero(self.longest_rejections >= too_long).tolist():
            subject = f"Chain {stuck[0]} is" if len(stuck) == 1 else f"Chains {', '.join(map(str, stuck))} are"
            found.append(f"{subject} stuck, with up to {self.longest_rejections.max():,} rejections in a row.")
        return [*found, *self.doubts, *self.obstacles]

    @property
    def draws_needed(self) -> float:
        """A guess at the draws that convergence takes: ESS grows with the draws, and R-hat - 1 falls inversely."""
        shortfall = np.maximum(ESS_FLOOR / self.ess, (self.r_hat - 1) / (R_HAT_LIMIT - 1)).max()
        return self.draws * float(np.nan_to_num(shortfall, nan=np.inf, posinf=np.inf))

    def _listed(self, chosen: NDArray[np.bool_], values: Array, style: str) -> str:
        return ", ".join(f"{self.names[at]} ({values[at]:{style}})" for at in np.flatnonzero(chosen))


def diagnose_run(run: Snapshot) -> Diagnosis:
    """The parameters' diagnosis, with what the sampler's statistics show of modes and tails."""
    found = diagnose(run.names, run.kept.parameters)
    if found.draws < _FEWEST_DRAWS:
        return found
    visits, doubts = Visits(run.modes, run.kept.stats), []
    obstacles = tuple(visits.obstacles)
    for at, inside in ({} if obstacles else visits.indicators).items():
        each = diagnose(["inside"], {"inside": inside})
        if not (each.r_hat[0] < R_HAT_LIMIT and each.ess_bulk[0] >= ESS_FLOOR):
            doubts.append(
                f"The weight of mode {at} is unsettled: R-hat {each.r_hat[0]:.3f}, ESS {each.ess_bulk[0]:.0f}."
            )
    if excess := tail_excess(run.kept.stats.get("log_weight", np.empty(0))):
        doubts.append("A tail may be missing: the proposal's Pareto shape is {:.2f}, not below {:.2f}.".format(*excess))
    return replace(found, doubts=tuple(doubts), obstacles=obstacles)


def diagnose(names: Sequence[str], parameters: Arrays) -> Diagnosis:
    """Diagnose draws given by name as (chain, draw)."""
    count = parameters[names[0]].shape[1] if parameters else 0
    if count < _FEWEST_DRAWS:
        undefined = np.full(len(names), np.nan)
        return Diagnosis(tuple(names), count, undefined, undefined, undefined, longest_rejections(parameters))
    arviz = import_arviz()
    # One variable for all parameters: ArviZ's overhead is by variable.
    draws = xr.Dataset({"x": (("chain", "draw", "parameter"), np.stack([parameters[name] for name in names], -1))})
    with np.errstate(divide="ignore", invalid="ignore"):  # constant draws
        return Diagnosis(
            names=tuple(names),
            draws=count,
            r_hat=arviz.rhat(draws, method="rank")["x"].values,
            ess_bulk=arviz.ess(draws, method="bulk")["x"].values,
            ess_tail=arviz.ess(draws, method="tail", prob=_TAILS)["x"].values,
            longest_rejections=longest_rejections(parameters),
        )


def longest_rejections(parameters: Arrays) -> NDArray[np.int64]:
    """By chain, the most iterations in a row in which no parameter changed."""
    if not parameters:
        return np.zeros(0, dtype=np.int64)
    moved = np.any([np.diff(draws) != 0 for draws in parameters.values()], axis=0)
    return np.array([np.diff(np.flatnonzero(np.r_[True, chain, True])).max() - 1 for chain in moved])


def next_check(draws: int) -> int:
    """The first count, from `draws` on, at which convergence is judged.

    The counts are fixed, so a resumed run stops where an uninterrupted one does. They grow by about a tenth, which
    bounds both the draws taken beyond need and the total cost of the checks.
    """
    check = 100
    while check < draws:
        check += 50 * max(1, check // 500)
    return check
