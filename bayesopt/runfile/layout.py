"""A `Record` to and from netCDF-4 groups. docs/run-file.md describes the layout."""

import io
import json
import platform
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from .market import market_from, market_groups, storage_groups
from .record import Arrays, Goal, Recipe, Record, Trace

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "bayesopt_format"
_PACKAGES = ("bayesopt-sv", "numpy", "scipy", "numba", "pandas", "xarray", "h5netcdf", "h5py", "arviz", "emcee")


def arviz_groups(record: Record) -> dict[str, xr.Dataset]:
    """The groups that ArviZ knows. A phase with no draw yet has none."""
    groups = {}
    for prefix, trace in (("", record.kept), ("warmup_", record.warmup)):
        if trace:
            groups[f"{prefix}posterior"] = _by_chain_and_draw(trace.parameters)
            groups[f"{prefix}sample_stats"] = _by_chain_and_draw(trace.stats)
            groups[f"{prefix}sample_stats"]["move"].attrs["labels"] = json.dumps(record.moves)
    return groups | market_groups(record.data)


def to_bytes(record: Record) -> memoryview:
    """The whole file. It is built in memory because HDF5 does not recover from a failed write."""
    groups = arviz_groups(record) | storage_groups(record.data) | {"sampler_state": _archived(record.state)}
    checksums = {
        f"/{path}": {name: {"fletcher32": True} for name, variable in group.data_vars.items() if variable.size}
        for path, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=_attributes(record)), **groups})
    return tree.to_netcdf(engine="h5netcdf", encoding=checksums)


def from_groups(attributes: Mapping[Any, str], groups: Mapping[str, xr.Dataset]) -> Record:
    parameters, progress = json.loads(attributes["parameters"]), json.loads(attributes["progress"])
    names = tuple(parameters["free"])
    return Record(
        recipe=Recipe(**json.loads(attributes["recipe"])),
        goal=Goal(**json.loads(attributes["goal"])),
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
        warnings=tuple(progress["warnings"]),
    )


def _attributes(record: Record) -> dict[str, Any]:
    documents = {
        "recipe": asdict(record.recipe),
        "goal": asdict(record.goal),
        "parameters": {"free": record.names, "fixed": dict(record.fixed)},
        "progress": {
            "finished": record.finished,
            "warmup_draws": len(record.warmup),
            "draws": len(record.kept),
            "evaluations": dict(record.evaluations),
            "moves": record.moves,
            "tuning": dict(record.tuning),
            "warnings": record.warnings,
        },
        "seconds": dict(record.seconds),
        "versions": _versions(),
    }
    return {VERSION_ATTRIBUTE: FORMAT_VERSION, **{name: json.dumps(value) for name, value in documents.items()}}


@cache
def _versions() -> dict[str, str]:
    installed = {name: found.version for name in _PACKAGES for found in metadata.distributions(name=name)}
    return {"python": platform.python_version(), **installed}


def _by_chain_and_draw(arrays: Arrays) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape
    return xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in arrays.items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
        attrs={"inference_library": "bayesopt"},
    )


def _trace(groups: Mapping[str, xr.Dataset], prefix: str, names: tuple[str, ...]) -> Trace:
    parameters, stats = groups[f"{prefix}posterior"], groups[f"{prefix}sample_stats"]
    return Trace({name: parameters[name].values for name in names}, {str(name): stats[name].values for name in stats})


def _archived(state: Arrays) -> xr.Dataset:
    """NumPy's own archive keeps any name, shape and type exactly; netCDF would need a dimension for every axis."""
    archive = io.BytesIO()
    np.savez(archive, **state)  # type: ignore[arg-type]
    return xr.Dataset({"npz": ("byte", np.frombuffer(archive.getvalue(), dtype=np.uint8))})


def _unarchived(group: xr.Dataset) -> Arrays:
    with np.load(io.BytesIO(group["npz"].values.tobytes()), allow_pickle=False) as archive:
        return dict(archive)
