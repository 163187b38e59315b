"""The parameters of a contagion fit, and draws of them that stand for its uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real

import numpy as np

from ..estimators.catalogue import estimator_of
from ..estimators.contagion import centre_and_errors
from ..models.contagion import Contagion
from ..models.contagion.law import Law
from ..models.contagion.parameters import MEASURED, unchecked_law, why_impossible
from ..models.core.errors import InputError
from ..models.core.named_values import with_defaults
from ..models.core.types import Array
from ..results.run import Run, record_of
from ..runfile.record import Record

_NORMAL_DRAWS = 4000


def fitted_model(run: Run) -> tuple[Contagion, dict[str, float]]:
    """The model of a run and its parameters, for pricing, simulating or filtering other days.

    They are the estimate, or a draw near the centre of the posterior.

    Returns:
        The `Contagion`, and its parameters by name.

    Example:
        >>> model, params = bo.contagion.fitted_model(bo.read("contagion.h5"))
    """
    if not (isinstance(run, Run) and record_of(run).markets):
        raise InputError("This needs a run made by `fit_contagion`. Open its file with `bayesopt.read`.")
    record = record_of(run)
    if not (record.estimate or record.kept):
        raise InputError("The run has no estimate yet. Wait for the end of its search, or resume it.")
    return Contagion(**record.recipe.model_settings), {**centre_and_errors(record)[0], **record.fixed}


def drawn_laws(run: Run, most: int | None) -> list[Law]:
    """From the bootstrap, the posterior or the estimate's normal law. None for the moments without a bootstrap."""
    record, (model, params) = record_of(run), fitted_model(run)
    if model.variance == MEASURED and not record.kept:
        return []
    if estimator_of(record).samples_posterior:
        draws = record.adjusted or record.kept.parameters
        rows = np.column_stack([draws[name].ravel() for name in record.names])
        rows = rows[:: -(-len(rows) // (most or len(rows)))]
    elif model.variance == MEASURED:
        rows = np.column_stack([record.kept.parameters[name][0, :most] for name in record.names])
    else:
        rows = _normal_draws(record, model, most or _NORMAL_DRAWS)
    points = (with_defaults(model, params | dict(zip(record.names, row, strict=True))) for row in rows)
    laws = [unchecked_law(model, point) for point in points]
    return laws if model.variance == MEASURED else [law for law in laws if not why_impossible(law)]


def interval(laws: list[Law], level: float, function: Callable[[Law], Array], shape: tuple[int, ...]) -> Array:
    """The lower and the upper end of `function` over the laws."""
    ends = tails(level)
    return np.quantile([function(law) for law in laws], ends, 0) if len(laws) > 1 else np.full((2, *shape), np.nan)


def tails(level: float) -> list[float]:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9; not {level!r}.")
    return [0.5 - level / 2, 0.5 + level / 2]


def _normal_draws(record: Record, model: Contagion, count: int) -> Array:
    """Within the bounds. A parameter without a standard error stays put."""
    assert record.estimate
    if (covariance := record.estimate.covariance) is None:
        return np.empty((0, len(record.names)))
    centre, (low, high) = [record.estimate.values[name] for name in record.names], np.array([*model.bounds.values()]).T
    rng, margin = np.random.default_rng(record.recipe.seed), 1e-9 * (high - low)
    draws = rng.multivariate_normal(centre, np.nan_to_num(covariance), count, check_valid="ignore", method="eigh")
    return np.clip(draws, low + margin, high - margin)
