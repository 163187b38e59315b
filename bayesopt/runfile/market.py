"""`MarketData` to and from the groups of a run file."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..models.core.market_data import QUOTE_COLUMNS, TRADING_DAYS, MarketData, no_futures, no_quotes
from .names import escaped, restored

_SERIES = ("vix", "realized")


def market_groups(data: MarketData) -> dict[str, xr.Dataset]:
    """The data as ArviZ expects them: what the model explains, and what it takes as given."""
    observed = xr.Dataset({"returns": ("return_date", data.returns)}, coords={"return_date": data.dates[1:].values})
    if len(data.quotes):
        observed["price"] = ("quote", data.quotes["price"].to_numpy(float))
    if len(data.vix_quotes):
        observed["vix_option_price"] = ("vix_quote", data.vix_quotes["price"].to_numpy(float))
    if len(data.vix_futures):
        observed["vix_future_price"] = ("vix_future", data.vix_futures["price"].to_numpy(float))
    for name in _SERIES:
        if (series := getattr(data, name)) is not None:
            observed[name] = xr.DataArray(series, coords={"date": data.dates.values})
    constant = xr.Dataset(
        {"close": ("date", data.closes)},
        coords={"date": data.dates.values},
        attrs={
            "dropped": json.dumps(dict(data.dropped), default=int),
            "notes": json.dumps(data.notes),
            "periods_per_year": data.periods_per_year,
        },
    )
    if data.carry is not None:
        constant["carry"] = ("return_date", np.asarray(data.carry, dtype=float))
    if data.gaps is not None:
        constant["gaps"] = ("return_date", data.gaps)
    return {"observed_data": observed, "constant_data": constant}


def storage_groups(data: MarketData) -> dict[str, xr.Dataset]:
    """The rest of the data: every column of the quotes, and the true states of a simulation."""
    groups = {"quotes": _quote_group(data.quotes)}
    if len(data.vix_quotes):
        groups["vix_quotes"] = _quote_group(data.vix_quotes)
    if len(data.vix_futures):
        groups["vix_futures"] = _quote_group(data.vix_futures)
    if data.states:
        paths = {
            name: ([f"{name}_dim_{axis}" for axis in range(np.ndim(path))], path) for name, path in data.states.items()
        }
        groups["true_states"] = escaped(xr.Dataset(paths))
    return groups


def market_from(groups: Mapping[str, xr.Dataset], prefix: str = "") -> MarketData:
    observed, constant = groups[f"{prefix}observed_data"], groups[f"{prefix}constant_data"]
    states = restored(groups.get(f"{prefix}true_states", xr.Dataset()))
    return MarketData(
        dates=pd.DatetimeIndex(constant["date"].values),
        closes=constant["close"].values,
        quotes=_quotes_from(groups[f"{prefix}quotes"]),
        vix_quotes=_quotes_from(groups[f"{prefix}vix_quotes"]) if "vix_option_price" in observed else no_quotes(),
        vix_futures=_quotes_from(groups[f"{prefix}vix_futures"]) if "vix_future_price" in observed else no_futures(),
        dropped=json.loads(constant.attrs["dropped"]),
        notes=tuple(json.loads(constant.attrs["notes"])),
        periods_per_year=float(constant.attrs.get("periods_per_year", TRADING_DAYS)),
        states={str(name): path.values for name, path in states.items()},
        **{name: observed[name].values for name in _SERIES if name in observed},
        **{name: constant[name].values for name in ("carry", "gaps") if name in constant},
    )


def _quote_group(quotes: pd.DataFrame) -> xr.Dataset:
    # A user's column can have any name and a netCDF variable cannot, so the names go in an attribute.
    columns = {_variable_name(name, place): _encode(column) for place, (name, column) in enumerate(quotes.items())}
    return xr.Dataset(columns, attrs={"columns": json.dumps(list(quotes), default=str)})


def _quotes_from(group: xr.Dataset) -> pd.DataFrame:
    names = json.loads(group.attrs["columns"])
    quotes = pd.concat([_decode(group[_variable_name(name, place)]) for place, name in enumerate(names)], axis=1)
    return quotes.set_axis(names, axis=1)


def _variable_name(column: object, place: int) -> str:
    return str(column) if column in QUOTE_COLUMNS else f"column_{place}"


def _encode(column: pd.Series) -> xr.Variable:
    attrs = {"pandas_dtype": str(column.dtype)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        values = column.to_numpy()
        return xr.Variable("quote", values.view(np.int64) if column.dtype.kind in "mM" else values, attrs)
    try:
        codes, labels = pd.factorize(column)
    except TypeError:  # cells that cannot be hashed, such as lists
        codes, labels = pd.factorize(column.map(str))
    attrs["labels"] = json.dumps(labels.tolist(), default=str)
    return xr.Variable("quote", codes.astype(np.int32), attrs)


def _decode(variable: xr.DataArray) -> pd.Series:
    dtype = variable.attrs["pandas_dtype"]
    if "labels" not in variable.attrs:
        return pd.Series(variable.values.astype(dtype))
    labels = pd.Series(json.loads(variable.attrs["labels"]), dtype=object)
    try:
        labels = labels.astype(dtype)
    except (TypeError, ValueError, ImportError):  # a type that this pandas lacks: the values survive as they are
        labels = labels.infer_objects()
    return labels.reindex(variable.values).reset_index(drop=True)  # code -1 has no label, so it comes back missing
