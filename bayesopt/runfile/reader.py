"""Reading a run file, or saying why it is not one."""

import os
from pathlib import Path
from typing import BinaryIO
from zipfile import BadZipFile

import h5py
import xarray as xr

from ..models.core.errors import InputError
from .layout import FORMAT_VERSION, VERSION_ATTRIBUTE, from_groups
from .record import Record
from .seal import is_broken

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNS_OF_DAMAGE = (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError, EOFError, BadZipFile)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A run file is given by its path, such as 'run.h5', not by {path!r}.")
    return Path(path).expanduser()


def read_record(path: Path) -> Record:
    """The last checkpoint in a run file. It takes no lock, so a writer is never affected."""
    if not path.exists():
        raise InputError(f"There is no run file {path}. Check the path, or start a run with `fit`.")
    if not path.is_file():
        kind = "a directory" if path.is_dir() else "not a regular file"
        raise InputError(f"{path} is {kind}. Give the path of a run file, such as run.h5.")
    try:
        # One handle serves every group, so all come from one checkpoint even if a writer replaces the file meanwhile.
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    with file:
        try:
            return _parse(file)
        except _Refusal as refusal:
            raise InputError(f"{path} {refusal}") from None
        except _SIGNS_OF_DAMAGE as error:
            raise InputError(
                f"{path} is truncated or damaged. Copy it again from its source, or start a new run at another path."
            ) from error


class _Refusal(Exception):
    """The file is sound, but not for this release to read."""


def _parse(file: BinaryIO) -> Record:
    if is_broken(file):
        raise ValueError("the checksum does not match")
    version = _format_version(file)
    if version is None:
        raise _Refusal("is not a bayesopt run file. It was left alone; give another path.")
    if version > FORMAT_VERSION:
        raise _Refusal(
            f"has format version {version}, and this bayesopt reads up to {FORMAT_VERSION}. Upgrade bayesopt."
        )
    file.seek(0)
    with xr.open_datatree(file, engine="h5netcdf") as tree:
        groups = {group.path.removeprefix("/"): group.to_dataset().load() for group in tree.descendants}
        return from_groups(tree.attrs, groups)


def _format_version(file: BinaryIO) -> int | None:
    file.seek(0)
    if file.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
        return None
    with h5py.File(file, "r") as root:
        return int(root.attrs[VERSION_ATTRIBUTE].item()) if VERSION_ATTRIBUTE in root.attrs else None
