"""Global minimisation of a sum of squares in a box: an evolutionary search finds a basin, and a polish its bottom.

The searches are CMA-ES (Hansen and Ostermeier 1996) and differential evolution (Storn and Price 1997). A unit of each
coordinate should be a large move.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..core.protocols import Array

Residuals = Callable[[Array], Array]
"""position -> finite residuals, always as many."""

_SPREAD = 0.6  # of the first generation
_EVALUATIONS = 40  # of a search, for each coordinate: the polish finishes a descent far more cheaply
_TETHER = 0.04
_MOST_POLISHING_STEPS = 60


def evolve(residuals: Residuals, start: Array, reach: float, method: str, rng: np.random.Generator) -> Array:
    """A minimum within `reach` of zero, from one search around `start`. Where there are many, search several times."""

    def cost(position: Array) -> float:
        return float(np.square(residuals(position)).sum())

    found = min(start, METHODS[method](cost, start, reach, _EVALUATIONS * len(start), rng), key=cost)
    # A free polish would fling weak coordinates to the walls, where their slopes vanish and they never come back.
    tether = _TETHER * math.sqrt(cost(found))
    found = polish(lambda position: np.append(residuals(position), tether * (position - start)), found, reach, 1e-3)
    return polish(residuals, found, reach, 3e-4)


def polish(residuals: Residuals, start: Array, reach: float, tolerance: float) -> Array:
    """Descend until a step gains less than `tolerance` of the sum of squares."""
    settings = {"ftol": tolerance, "diff_step": 1e-6, "max_nfev": _MOST_POLISHING_STEPS}
    # The solver sizes its first step and its differences by the position, so that is kept away from zero.
    shift = 2 * reach
    found = optimize.least_squares(lambda x: residuals(x - shift), start + shift, bounds=(reach, 3 * reach), **settings)
    return found.x - shift


def _cma_es(cost: Callable[[Array], float], start: Array, reach: float, budget: int, rng: np.random.Generator) -> Array:
    if len(start) == 1:  # the package needs two dimensions
        return _differential_evolution(cost, start, reach, budget, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its optional plots
        import cma

    def folded(position: Array) -> Array:
        """Mirrored at the walls, which is quicker than the package's own bounds."""
        return reach - np.abs((position + reach) % (4 * reach) - 2 * reach)

    # Without a seed of its own the package leaves NumPy's global generator alone.
    noise = {"seed": math.nan, "randn": lambda *shape: rng.standard_normal(shape)}
    search = cma.CMAEvolutionStrategy(
        start, _SPREAD, {"maxfevals": budget, "verbose": -9, "signals_filename": "", **noise}
    )
    while not search.stop():
        generation = search.ask()
        search.tell(generation, [cost(folded(position)) for position in generation])
    return folded(search.result.xbest)


def _differential_evolution(
    cost: Callable[[Array], float], start: Array, reach: float, budget: int, rng: np.random.Generator
) -> Array:
    size = 10 + 2 * len(start)
    first = np.clip(start + 2 * _SPREAD * rng.standard_normal((size, len(start))), -reach, reach)
    settings = {"maxiter": budget // size, "mutation": (0.4, 0.9), "recombination": 0.9, "polish": False, "tol": 1e-4}
    return optimize.differential_evolution(cost, [(-reach, reach)] * len(start), init=first, seed=rng, **settings).x


METHODS = {"cma": _cma_es, "de": _differential_evolution}
