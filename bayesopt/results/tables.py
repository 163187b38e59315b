"""Draws and estimates as tables by parameter, and as ArviZ expects them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..estimators.convergence import Diagnosis, import_arviz
from ..models.core.types import Array
from ..runfile.record import Arrays, Record

_MOMENTS = ["mean", "sd", "q5", "q50", "q95"]


def posterior_table(draws: Arrays, diagnosis: Diagnosis) -> pd.DataFrame:
    table = _described(draws, diagnosis.names)
    return table.assign(ess_bulk=diagnosis.ess_bulk, ess_tail=diagnosis.ess_tail, r_hat=diagnosis.r_hat)


def point_table(record: Record) -> pd.DataFrame:
    estimate = record.estimate
    table = pd.DataFrame({"estimate": np.nan, "se": np.nan}, index=pd.Index(record.names, name="parameter"))
    if estimate:
        table["estimate"] = [estimate.values[name] for name in record.names]
        if estimate.covariance is not None:
            table["se"] = np.sqrt(np.diag(estimate.covariance))
    if len(record.kept) > 1:
        draws = _described(record.kept.parameters, record.names)
        table = table.assign(se=draws["sd"], q5=draws["q5"], q95=draws["q95"])
    if estimate:
        table.loc[list(estimate.on_bound), "se"] = np.nan
    return table


def with_fixed(free: pd.DataFrame, fixed: Mapping[str, float]) -> pd.DataFrame:
    table = free.reindex([*free.index, *fixed])
    for name, value in fixed.items():
        table.loc[name, table.columns.intersection(["estimate", *_MOMENTS])] = value
        table.loc[name, table.columns.intersection(["sd", "se"])] = 0.0
    return table


def for_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An `InferenceData` before ArviZ 1.0, and a `DataTree` since."""
    arviz = import_arviz()
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)


def _described(draws: Arrays, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame([_moments(draws.get(name)) for name in names], pd.Index(names, name="parameter"), _MOMENTS)


def _moments(draws: Array | None) -> list[float]:
    if draws is None:
        return [np.nan] * len(_MOMENTS)
    return [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.05, 0.5, 0.95])]
