"""Warm starts: a search that sets out from an earlier run, or from given values."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..models.core.errors import InputError
from ..models.core.named_values import checked_values
from ..models.core.types import Array
from ..models.objectives.density import LogDensity
from ..results.run import Run, read, record_of
from ..samplers.core.smooth import smooth_log_density
from ..samplers.optimise.multistart import MOST_BATCHES, STARTS_A_BATCH, Search
from ..samplers.optimise.quasi_newton import Climb

Start = Run | str | os.PathLike[str] | Mapping[str, float]
Values = dict[str, Array]


class WarmStart:
    """Draws, or single values, of those free parameters that the start has."""

    def __init__(self, start: Start, posterior: LogDensity) -> None:
        self._posterior = posterior
        known, self._modes = (self._given(start), []) if isinstance(start, Mapping) else _earlier(start)
        self._draws = {name: known[name] for name in posterior.names if name in known}
        if not self._draws:
            raise InputError(
                f"The start has none of this fit's free parameters ({', '.join(posterior.names)}). Leave it out."
            )

    @property
    def centre(self) -> dict[str, float]:
        return {name: float(draws.mean()) for name, draws in self._draws.items()}

    def applied_to(self, state: Any, seed: int) -> Any:
        """The first state of a sampler or maximiser, with its climbs already placed. Saving it saves the start."""
        rng = np.random.default_rng([seed, 1])
        return replace(state, stages=tuple(self._placed(rng, search) for search in state.stages))

    def _placed(self, rng: np.random.Generator, search: Search) -> Search:
        """One climb, and more for guessed parameters and for an earlier run's modes. The scales stay a cold one's."""
        posterior = self._posterior
        drawn = np.unique([self._position(rng, self._draws) for _ in range(STARTS_A_BATCH)], axis=0)
        starts = np.vstack([drawn, *(self._position(rng, mode) for mode in self._modes)])
        log_densities = np.array([smooth_log_density(posterior, start) for start in starts])
        if not np.isfinite(log_densities).any():
            raise InputError(
                f"The likelihood is zero at the start. {posterior.explain(starts[0])} Or give another start, or none."
            )
        wanted = min(search.wanted, 1 + math.ceil((posterior.dimension - len(self._draws)) / 3))
        best = np.argsort(-log_densities[: len(drawn)], kind="stable")[:wanted]
        chosen = [at for at in (*best, *range(len(drawn), len(starts))) if np.isfinite(log_densities[at])]
        climbs = tuple(Climb.at(starts[at], float(log_densities[at]), search.spread) for at in chosen)
        return replace(search, climbs=climbs, batches=MOST_BATCHES)

    def _position(self, rng: np.random.Generator, known: Values) -> Array:
        posterior, share = self._posterior, rng.random()
        values = {name: float(guess) for name, guess in posterior.parameters(posterior.start(rng)).items()}
        for name in known.keys() & values.keys():
            value, prior = float(known[name][int(share * len(known[name]))]), posterior.priors[name]
            # The priors may have changed; and on a bound the coordinates are too flat to climb from.
            margin = 1e-9 * (prior.high - prior.low if math.isfinite(prior.high - prior.low) else 1)
            if prior.low <= value <= prior.high:
                values[name] = min(max(value, prior.low + margin), prior.high - margin)
        return posterior.position(values)

    def _given(self, start: Mapping[str, float]) -> dict[str, Array]:
        values = checked_values(self._posterior.model, start)
        for name, prior in self._posterior.priors.items():
            if name in values and not prior.low <= values[name] <= prior.high:
                raise InputError(f"The start has {name} = {values[name]:g}, outside its prior {prior}. Change either.")
        return _as_draws(values)


def _earlier(start: object) -> tuple[Values, list[Values]]:
    """Its draws or estimate; and its modes, if it has several."""
    if not isinstance(start, Run | str | os.PathLike):
        raise InputError(f"start must be a run, the path of one, or a dict of starting values, not {start!r}.")
    record = record_of(start if isinstance(start, Run) else read(start))
    if record.estimate:
        found = _as_draws(record.estimate.values)
    elif record.kept:
        found = {name: draws.ravel() for name, draws in record.kept.parameters.items()}
    else:
        raise InputError("The run to start from has no draws or estimate yet. Resume it first, or leave out the start.")
    modes = [_as_draws(mode.values) for mode in record.modes] if len(record.modes) > 1 else []
    return _as_draws(record.fixed) | found, modes


def _as_draws(values: Mapping[str, float]) -> Values:
    return {name: np.array([value]) for name, value in values.items()}
