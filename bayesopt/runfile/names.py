"""Users can call a parameter, state or result anything, and netCDF cannot."""

import json
from collections.abc import Iterable

import xarray as xr

_RENAMED = "bayesopt_renamed"


def variable_names(names: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """What each name is called in the file: itself if it can be, else `variable_N` by its place."""
    stored, forbidden = {name: name for name in names}, {"", ".", "..", *reserved}
    for place, name in enumerate(stored):
        if name in forbidden or "/" in name or not name.isprintable():
            substitute = f"variable_{place}"
            while substitute in stored:
                substitute += "_"
            stored[name] = substitute
    return stored


def escaped(group: xr.Dataset) -> xr.Dataset:
    """The group under names that netCDF takes, with a record of the changes."""
    names = variable_names(map(str, [*group.variables, *group.dims]))
    changed = {name: stored for name, stored in names.items() if name != stored}
    return group.rename(changed).assign_attrs({_RENAMED: json.dumps(changed)}) if changed else group


def restored(group: xr.Dataset) -> xr.Dataset:
    """The inverse of `escaped`."""
    group = group.drop_encoding()
    changed = json.loads(group.attrs.pop(_RENAMED, "{}"))
    return group.rename({stored: name for name, stored in changed.items()})
