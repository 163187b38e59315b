"""The tables in pandas' HDF5 files. Its own reader unpickles their text and attributes, which can run code."""

import pickletools
from datetime import date
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import h5py
import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from .files import MOST_WORKBOOK_BYTES, check_size

_REMEMBER, _RECALL = ("PUT", "BINPUT", "LONG_BINPUT", "MEMOIZE"), ("GET", "BINGET", "LONG_BINGET")
_EXTEND = ("APPEND", "APPENDS", "SETITEM", "SETITEMS", "ADDITEMS", "BUILD")


def stored_frames(path: Path) -> dict[str, pd.DataFrame]:
    """By key, in the fixed or the table format."""
    with h5py.File(path, "r") as store:
        nodes: dict[str, Any] = {}
        store.visititems(nodes.__setitem__)
        arrays = [node for node in nodes.values() if isinstance(node, h5py.Dataset)]
        check_size(
            path, size=sum(each.size * each.id.get_type().get_size() for each in arrays), most_bytes=MOST_WORKBOOK_BYTES
        )
        if any(_needs_a_plugin(array) for array in arrays):
            _load_plugins(path)
        groups = {key: node for key, node in nodes.items() if "pandas_type" in node.attrs and "/meta/" not in key}
        return {key: _table(group) if "table" in group else _fixed(group) for key, group in groups.items()}


def _needs_a_plugin(array: h5py.Dataset) -> bool:
    stored = array.id.get_create_plist()
    return not all(h5py.h5z.filter_avail(stored.get_filter(at)[0]) for at in range(stored.get_nfilters()))


def _load_plugins(path: Path) -> None:
    try:
        import hdf5plugin  # noqa: F401
    except ImportError:
        raise InputError(
            f"{path} is compressed with Blosc or the like. Run: pip install 'bayesopt-sv[blosc]'"
        ) from None


def _fixed(group: h5py.Group) -> pd.DataFrame:
    if "values" in group:
        return pd.Series(_array(group["values"]), _axis(group, "index")).to_frame(_attribute(group, "name") or "")
    labels, columns = _axis(group, "axis0"), dict[Any, Any]()
    for block in range(int(group.attrs["nblocks"])):
        items, values = _axis(group, f"block{block}_items"), _array(group[f"block{block}_values"])
        columns |= {item: values[at :: len(items)] for at, item in enumerate(items)}
    return pd.DataFrame(columns).reindex(columns=labels).set_axis(_axis(group, "axis1"))


def _axis(group: h5py.Group, key: str) -> pd.Index:
    if _attribute(group, f"{key}_variety") != "multi":
        return pd.Index(_array(group[key]), name=_attribute(group[key], "name"))
    depth = range(int(group.attrs[f"{key}_nlevels"]))
    levels = [_axis(group, f"{key}_level{level}") for level in depth]
    return pd.MultiIndex(
        levels, [group[f"{key}_label{level}"][()] for level in depth], names=[each.name for each in levels]
    )


def _array(node: h5py.Dataset) -> Any:
    """Flat, a row after a row."""
    if _attribute(node, "PSEUDOATOM") == "object":
        return np.array([_cell(item) for item in _inert(node[0].tobytes())[-1][-1]], object)
    return _typed(node[()].ravel(), _attribute(node, "value_type") or _attribute(node, "kind"), _attribute(node, "tz"))


def _table(group: h5py.Group) -> pd.DataFrame:
    node, columns = group["table"], {}
    rows, details = _rows(node), _mapping(_attribute(group, "info"))
    for field in rows.dtype.names:
        own, is_index = _mapping(details.get(field)), field == "index"
        names = [own.get("index_name") or ""] if is_index else _attribute(node, f"{field}_kind")
        kind = _attribute(node, f"{field}_{'kind' if is_index else 'dtype'}")
        names = [tuple(name) if isinstance(name, list) else name for name in names]  # several levels of headings
        for name, values in zip(names, rows[field].reshape(len(rows), -1).T, strict=True):
            if _attribute(node, f"{field}_meta") == "category":
                columns[name] = pd.Categorical.from_codes(values, _table(group[f"meta/{field}/meta"]).iloc[:, -1])
            elif name or kind != "integer":
                columns[name] = _typed(values, kind, own.get("tz"))
    return pd.DataFrame(columns)


def _rows(node: h5py.Dataset) -> Any:
    """h5py has no type for the whole numbers in which PyTables keeps dates."""
    stored = node.id.get_type()
    places = range(stored.get_nmembers())
    kinds = map(stored.get_member_type, places)
    layout = {
        "names": [stored.get_member_name(at).decode() for at in places],
        "formats": [f"<i{kind.get_size()}" if kind.get_class() == h5py.h5t.TIME else kind.dtype for kind in kinds],
        "offsets": [stored.get_member_offset(at) for at in places],
        "itemsize": stored.get_size(),
    }
    rows = np.empty(node.shape, np.dtype(layout))  # type: ignore[call-overload]
    if rows.dtype.hasobject:
        raise ValueError("a column holds Python objects")
    node.id.read(h5py.h5s.ALL, h5py.h5s.ALL, rows, stored)
    return rows


def _typed(values: np.ndarray, kind: object, zone: object) -> Any:
    if values.dtype.kind == "S":
        return np.char.decode(values, "utf-8", "replace").astype(object)
    if kind == "date":
        return pd.DatetimeIndex([date.fromordinal(day) for day in values.tolist()])
    if not str(kind).startswith("datetime64"):
        return values
    stamps = pd.DatetimeIndex(values.astype(f"datetime64[{str(kind)[11:13].strip('],') or 'ns'}]"))
    zones = [text for text in _texts(zone) if text in available_timezones()]
    return stamps.tz_localize("UTC").tz_convert(zones[0]).tz_localize(None) if zones else stamps


def _attribute(node: h5py.HLObject, name: str) -> Any:
    """PyTables pickles whatever is not a text or a number, and a pickle ends with a full stop."""
    if not isinstance(value := node.attrs.get(name), bytes | str):
        return None
    raw = value.encode() if isinstance(value, str) else bytes(value)
    try:
        return _inert(raw) if raw.endswith(b".") else raw.decode()
    except (ValueError, LookupError):
        return raw.decode()


def _inert(pickle: bytes) -> Any:
    """A pickle's texts and numbers, with a list in place of every container and object. Nothing is built or called."""
    stack, marks, memo = list[Any](), list[int](), dict[Any, Any]()
    for code, argument, _ in pickletools.genops(pickle):
        if code.name == "MARK":
            marks.append(len(stack))
        elif code.name in _REMEMBER:
            memo[len(memo) if argument is None else argument] = stack[-1]
        elif code.name in _RECALL:
            stack.append(memo[argument])
        elif code.stack_before:
            extends = code.name in _EXTEND
            first = marks.pop() if pickletools.markobject in code.stack_before else extends - len(code.stack_before)
            taken = stack[first:]
            del stack[first:]
            if not extends:
                stack.append([])
            stack[-1].extend(taken)
        elif code.stack_after:
            stack.append([] if code.name.startswith("EMPTY") else argument)
    return stack[0][0]


def _cell(item: Any) -> Any:
    match item:
        case [["datetime", "date" | "datetime"], [bytes() as packed, *_]]:
            return str(date(packed[0] * 256 + packed[1], packed[2], packed[3]))
        case [str(), "NA" | "NaT"] | [[str(), "_nat_unpickle" | "__nat_unpickle"], *_]:
            return None
        case list():
            raise ValueError("a column holds Python objects")
    return item


def _mapping(items: Any) -> dict[Any, Any]:
    return dict(zip(items[::2], items[1::2], strict=True)) if items else {}


def _texts(item: object, depth: int = 4) -> list[str]:
    if isinstance(item, list):
        return [text for part in item[:9] for text in _texts(part, depth - 1)] if depth else []
    return [item] if isinstance(item, str) else []
