"""A `Record` to and from netCDF-4 groups. docs/run-file.md describes the layout."""

import io
import json
import platform
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from ..models.objectives.editions import PLAIN, TOTALS
from .market import market_from, market_groups, storage_groups
from .names import escaped, restored, variable_names
from .record import Arrays, Estimate, FoundMode, Goal, Recipe, Record, Trace
from .stored_names import as_document, from_document

FORMAT_VERSION = 9
VERSION_ATTRIBUTE = "bayesopt_format"
_DIMENSIONS = ("chain", "draw")
_CONFIGURING = threading.Lock()  # Dask's settings are global
_PACKAGES = ("bayesopt-sv", "numpy", "scipy", "numba", "pandas", "xarray", "h5netcdf", "h5py", "arviz", "emcee")


def arviz_groups(record: Record) -> dict[str, xr.Dataset]:
    """The groups for ArviZ. A phase with no draw yet has none."""
    groups = {}
    for prefix, trace in (("", record.kept), ("warmup_", record.warmup)):
        if trace:
            groups[f"{prefix}posterior"] = by_chain_and_draw(trace.parameters, record.names)
        if trace and trace.stats:
            stats = groups[f"{prefix}sample_stats"] = by_chain_and_draw(trace.stats, trace.stats)
            if "move" in stats:
                stats["move"].attrs["labels"] = json.dumps(record.moves)
    if record.adjusted:
        groups["adjusted_posterior"] = by_chain_and_draw(record.adjusted, record.names)
    if record.estimate:
        groups["estimate"] = _estimate_group(record.estimate, record.names)
    return groups | market_groups(record.data)


def to_bytes(record: Record) -> memoryview:
    """The whole file. It is built in memory because HDF5 does not recover from a failed write."""
    groups = arviz_groups(record) | storage_groups(record.data) | {"sampler_state": _archived(record.state)}
    for place, data in enumerate(record.markets.values()):
        parts = market_groups(data) | storage_groups(data)
        groups |= {f"markets/{place}/{name}": group for name, group in parts.items()}
    for name, stored in variable_names(record.results).items():
        groups[f"results/{stored}"] = escaped(record.results[name])
    return netcdf_image(groups, _attributes(record))


def netcdf_image(groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any] | None = None) -> memoryview:
    checksums = {
        f"/{path}": {name: {"fletcher32": True} for name, array in group.data_vars.items() if _takes_checksum(array)}
        for path, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    with _without_a_cluster():
        return tree.to_netcdf(engine="h5netcdf", encoding=checksums)


def from_groups(attributes: Mapping[Any, str], groups: Mapping[str, xr.Dataset]) -> Record:
    """`groups` are by path. What an earlier version lacks takes its default."""
    parameters, progress = json.loads(attributes["parameters"]), json.loads(attributes["progress"])
    recipe, contents = (
        from_document(Recipe, json.loads(attributes["recipe"])),
        json.loads(attributes.get("contents", "{}")),
    )
    names = tuple(parameters["free"])
    priors = parameters.get("priors", recipe.model_settings.get("priors", {}))
    return Record(
        recipe=recipe,
        goal=from_document(Goal, json.loads(attributes["goal"])),
        data=market_from(groups),
        names=names,
        fixed=parameters["fixed"],
        moves=tuple(progress["moves"]),
        state=_unarchived(groups["sampler_state"]),
        warmup=_trace(groups, "warmup_", names) if progress["warmup_draws"] else Trace(),
        kept=_trace(groups, "", names) if progress["draws"] else Trace(),
        tuning=progress["tuning"],
        evaluations=progress["evaluations"],
        seconds=json.loads(attributes["seconds"]),
        finished=progress["finished"],
        modes=tuple(from_document(FoundMode, each) for each in json.loads(attributes.get("modes", "[]"))),
        warnings=tuple(progress["warnings"]),
        priors={name: priors[name] for name in names if name in priors},
        early_defaults=parameters.get("early_defaults", True),
        coordinates=parameters.get("coordinates", PLAIN if parameters.get("early_defaults", True) else TOTALS),
        left_out=tuple(parameters.get("left_out", ())),
        quasi=contents.get("quasi", False),
        adjusted=_draws(groups["adjusted_posterior"], names) if contents.get("adjusted") else {},
        estimate=_estimate_from(groups["estimate"], names) if contents.get("estimate") else None,
        markets={name: market_from(groups, f"markets/{at}/") for at, name in enumerate(contents.get("markets", ()))},
        results={
            name: restored(groups[f"results/{stored}"])
            for name, stored in variable_names(contents.get("results", ())).items()
        },
    )


@contextmanager
def _without_a_cluster() -> Iterator[None]:
    """Under a default Dask client xarray would ask the scheduler for a lock, which fails for a file in memory."""
    dask = sys.modules.get("dask")
    with _CONFIGURING, dask.config.set(scheduler="threads") if dask else nullcontext():
        yield


def _attributes(record: Record) -> dict[str, Any]:
    documents = {
        "recipe": as_document(record.recipe),
        "goal": as_document(record.goal),
        "parameters": {
            "free": record.names,
            "fixed": dict(record.fixed),
            "priors": dict(record.priors),
            "early_defaults": record.early_defaults,
            "coordinates": record.coordinates,
            "left_out": record.left_out,
        },
        "contents": {
            "quasi": record.quasi,
            "adjusted": bool(record.adjusted),
            "estimate": record.estimate is not None,
            "markets": list(record.markets),
            "results": list(record.results),
        },
        "progress": {
            "finished": record.finished,
            "warmup_draws": len(record.warmup),
            "draws": len(record.kept),
            "evaluations": dict(record.evaluations),
            "moves": record.moves,
            "tuning": dict(record.tuning),
            "warnings": record.warnings,
        },
        "modes": [as_document(mode) for mode in record.modes],
        "seconds": dict(record.seconds),
        "versions": _versions(),
    }
    return {VERSION_ATTRIBUTE: FORMAT_VERSION, **{name: json.dumps(value) for name, value in documents.items()}}


@cache
def _versions() -> dict[str, str]:
    installed = {name: found.version for name in _PACKAGES for found in metadata.distributions(name=name)}
    return {"python": platform.python_version(), **installed}


def _takes_checksum(array: xr.DataArray) -> bool:
    return bool(array.ndim and array.size and array.dtype.kind in "biufc")


def by_chain_and_draw(arrays: Arrays, names: Iterable[str]) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape
    return xr.Dataset(
        {stored: (_DIMENSIONS, arrays[name]) for name, stored in variable_names(names, _DIMENSIONS).items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
        attrs={"inference_library": "bayesopt"},
    )


def _draws(group: xr.Dataset, names: Iterable[str]) -> Arrays:
    return {name: group[stored].values for name, stored in variable_names(names, _DIMENSIONS).items()}


def _trace(groups: Mapping[str, xr.Dataset], prefix: str, names: tuple[str, ...]) -> Trace:
    stats = groups.get(f"{prefix}sample_stats", xr.Dataset())
    return Trace(_draws(groups[f"{prefix}posterior"], names), _draws(stats, map(str, stats)))


def _estimate_group(estimate: Estimate, names: tuple[str, ...]) -> xr.Dataset:
    group = xr.Dataset(
        {
            "value": ("parameter", [float(estimate.values[name]) for name in names]),
            "objective": float(estimate.objective),
            "objective_se": float(estimate.objective_se),
        },
        coords={"parameter": list(variable_names(names, _DIMENSIONS).values())},
        attrs={name: json.dumps(getattr(estimate, name)) for name in ("method", "notes", "on_bound")},
    )
    if estimate.covariance is not None:
        group["covariance"] = (("parameter", "other_parameter"), np.asarray(estimate.covariance, dtype=float))
    return group


def _estimate_from(group: xr.Dataset, names: tuple[str, ...]) -> Estimate:
    return Estimate(
        values=dict(zip(names, group["value"].values.tolist(), strict=True)),
        covariance=group["covariance"].values if "covariance" in group else None,
        objective=float(group["objective"]),
        method=json.loads(group.attrs["method"]),
        notes=tuple(json.loads(group.attrs["notes"])),
        objective_se=float(group["objective_se"]),
        on_bound=tuple(json.loads(group.attrs["on_bound"])),
    )


def _archived(state: Arrays) -> xr.Dataset:
    """NumPy's own archive keeps any name, shape and type exactly; netCDF would need a dimension for every axis."""
    archive = io.BytesIO()
    np.savez(archive, **state)  # type: ignore[arg-type]
    return xr.Dataset({"npz": ("byte", np.frombuffer(archive.getvalue(), dtype=np.uint8))})


def _unarchived(group: xr.Dataset) -> Arrays:
    with np.load(io.BytesIO(group["npz"].values.tobytes()), allow_pickle=False) as archive:
        return dict(archive)
