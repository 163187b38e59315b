"""`sample`: the orthogonal sampler on any Python function."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..estimators.convergence import ESS_FLOOR, MAX_DRAWS, R_HAT_LIMIT, diagnose, import_arviz, next_check
from ..models.core.arguments import whole_number
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..parallel.threads import worker_map
from ..results.run import _ESTIMATES, _estimates
from ..runfile.layout import _by_chain_and_draw
from ..runfile.record import Goal
from ..samplers import SamplerError, make_sampler
from .driver import ConvergenceWarning, _goal
from .function_target import Bounds, PlainTarget


class Draws:
    """What `sample` returns; `print` it for a summary.

    Attributes:
        posterior: The draws of each parameter, (chain, draw).
    """

    def __init__(self, posterior: dict[str, Array], stats: dict[str, Array]) -> None:
        self.posterior, self._stats = posterior, stats
        self._diagnosis = diagnose(list(posterior), posterior)

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01, every bulk and tail ESS is at least 400, and no chain is stuck."""
        return self._diagnosis.converged

    @property
    def verdict(self) -> str:
        after = f"after {self._diagnosis.draws:,} draws a chain"
        if self.converged:
            return f"Converged {after}: every R-hat is below {R_HAT_LIMIT} and every ESS is at least {ESS_FLOOR}."
        return " ".join([f"Not converged {after}.", *self._diagnosis.problems, "Do not rely on these estimates yet."])

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ expects them: an `InferenceData` before 1.0, a `DataTree` since."""
        arviz = import_arviz()
        parts = {"posterior": self.posterior, "sample_stats": self._stats}
        groups = {name: _by_chain_and_draw(arrays, arrays) for name, arrays in parts.items()}
        return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)

    def summary(self) -> pd.DataFrame:
        """By parameter: `mean`, `sd`, the quantiles `q5`, `q50` and `q95`, `ess_bulk`, `ess_tail` and `r_hat`."""
        found, names = self._diagnosis, pd.Index(list(self.posterior), name="parameter")
        table = pd.DataFrame([_estimates(draws) for draws in self.posterior.values()], names, _ESTIMATES)
        return table.assign(ess_bulk=found.ess_bulk, ess_tail=found.ess_tail, r_hat=found.r_hat)

    def to_frame(self) -> pd.DataFrame:
        """A column a parameter, and a row for each chain and draw."""
        return _by_chain_and_draw(self.posterior, self.posterior).to_dataframe()

    def __str__(self) -> str:
        styles = {"ess_bulk": "{:,.0f}".format, "ess_tail": "{:,.0f}".format, "r_hat": "{:.3f}".format}
        table = self.summary().rename_axis(None).to_string(formatters=styles, float_format="{:#.4g}".format)
        return f"{table}\n\n{self.verdict}"

    def __repr__(self) -> str:
        return f"Draws({', '.join(self.posterior)}; {self._diagnosis.draws:,} a chain)"


def sample(
    log_density: Callable[[Any], float],
    start: ArrayLike | Mapping[str, float],
    *,
    names: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    seed: int = 1,
    chains: int | None = None,
    warmup: int | None = None,
    workers: int = 1,
) -> Draws:
    """Draw from any log-density, by default until the chains have converged.

    Args:
        log_density: Takes a point in the form of `start`, and returns a number: up to a constant, and -inf outside the
            support. It must give the same number for the same point.
        start: A point of positive density: a number, a sequence (passed on as an array) or a mapping from names.
        names: Of a sequence's entries; by default `x0`, `x1` and so on.
        bounds: A (low, high) for each parameter, or for some by name. None stands for no bound. The function is called
            only strictly inside them.
        draws: Keep this many draws a chain, converged or not.
        max_draws: Without `draws`, give up on convergence at this many draws a chain (20,000).
        seed: Determines every draw.
        chains: The number of chains; None leaves it to the sampler.
        warmup: Warm-up iterations; None leaves it to the sampler.
        workers: Threads, which help only a function that releases the GIL. The draws do not depend on it.

    Raises:
        InputError: For a bad argument, a start of zero density, or a function that returns NaN.
    """
    goal, workers = _goal(draws, max_draws) or Goal(MAX_DRAWS, until_converged=True), whole_number("workers", workers)
    target = PlainTarget(log_density, start, names, bounds)
    rows: list[list[tuple[Array, float]]] = []
    stats: list[Mapping[str, Any]] = []

    def so_far() -> Draws:
        values = np.array([[point for point, _ in row] for row in rows]).T
        lp = np.array([each["lp"] - [log_slope for _, log_slope in row] for each, row in zip(stats, rows, strict=True)])
        accepted = np.transpose([each["accepted"] for each in stats])
        return Draws(dict(zip(target.names, values, strict=True)), {"lp": lp.T, "accepted": accepted})

    try:
        sampler = make_sampler("orthogonal", target, seed, chains=chains, warmup=warmup)
        state = sampler.start()
        with worker_map(workers) as map:
            while len(rows) < goal.draws:
                state, step = sampler.step(state, map)
                if step.phase == "sample" and step.positions is not None and step.stats is not None:
                    rows.append([target.point(position) for position in step.positions])
                    stats.append(step.stats)
                    if goal.until_converged and len(rows) == next_check(len(rows)) and (found := so_far()).converged:
                        return found
    except SamplerError as error:
        raise InputError(f"Cannot sample: {error}.") from error
    found = so_far()
    if goal.until_converged and not found.converged:
        warnings.warn(found.verdict, ConvergenceWarning, stacklevel=2)
    return found
