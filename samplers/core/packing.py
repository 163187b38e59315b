"""Nested dataclasses as named numeric arrays, and back.

A name is the path of fields, such as `stages.0.population.chains.positions`. A tuple adds its index, a choice between
classes adds a word for the class, and `None` is left out. `stored_names` declares every part of every name.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from itertools import count, takewhile
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from .errors import SamplerError
from .stored_names import CHOICES, stored_fields

Value = TypeVar("Value")
Arrays = Mapping[str, NDArray[Any]]


def pack(value: object) -> dict[str, NDArray[Any]]:
    """The arrays that hold a dataclass of arrays, numbers, tuples and other such dataclasses."""
    return _pack(value, type(value), ())


def unpack(kind: type[Value], arrays: Arrays) -> Value:
    """The inverse of `pack`."""
    return _unpack(arrays, kind, ())


def _pack(value: Any, kind: Any, path: tuple[str, ...]) -> dict[str, NDArray[Any]]:
    if value is None:
        return {}
    if choices := _choices(kind, path):
        kind = type(value) if len(choices) > 1 else next(iter(choices))
        return _pack(value, kind, choices[kind])
    if is_dataclass(value):
        parts = [(stored, getattr(value, field), hint) for field, stored, hint in _fields(kind)]
    elif isinstance(value, tuple):
        parts = [(str(index), item, get_args(kind)[0]) for index, item in enumerate(value)]
    else:
        return {".".join(path): np.array(value, dtype={bool: np.int64, int: np.int64, float: np.float64}.get(kind))}
    return {key: array for name, part, hint in parts for key, array in _pack(part, hint, (*path, name)).items()}


def _unpack(arrays: Arrays, kind: Any, path: tuple[str, ...]) -> Any:
    if choices := _choices(kind, path):
        for choice, place in choices.items():
            if _holds(arrays, place):
                return _unpack(arrays, choice, place)
        if NoneType in get_args(kind):
            return None
    elif isinstance(kind, type) and is_dataclass(kind):
        return kind(**{field: _unpack(arrays, hint, (*path, stored)) for field, stored, hint in _fields(kind)})
    elif get_origin(kind) is tuple:
        places = takewhile(lambda place: _holds(arrays, place), ((*path, str(index)) for index in count()))
        return tuple(_unpack(arrays, get_args(kind)[0], place) for place in places)
    elif (name := ".".join(path)) in arrays:
        array = np.array(arrays[name], order="C")
        return kind(array.item()) if kind in (bool, int, float) else array
    raise SamplerError(f"the saved sampler state lacks {'.'.join(path)}")


def _choices(kind: Any, path: tuple[str, ...]) -> dict[Any, tuple[str, ...]]:
    """Where each member of a union is stored; nothing if `kind` is no union."""
    if get_origin(kind) not in (Union, UnionType):
        return {}
    members = [member for member in get_args(kind) if member is not NoneType]
    return {member: (*path, CHOICES[member.__name__]) if len(members) > 1 else path for member in members}


def _holds(arrays: Arrays, path: tuple[str, ...]) -> bool:
    name = ".".join(path)
    return name in arrays or any(key.startswith(name + ".") for key in arrays)


@cache
def _fields(kind: Any) -> list[tuple[str, str, Any]]:
    """Each field's name, stored name and type."""
    hints, stored = get_type_hints(kind), stored_fields(kind)
    return [(field.name, stored[field.name], hints[field.name]) for field in fields(kind)]
