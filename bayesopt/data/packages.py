"""The files of statistical packages: SAS, Stata, R, MATLAB and pandas. None of their readers runs code from a file."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from .aliases import ALIASES, plain
from .files import MOST_WORKBOOK_BYTES, File, check_size
from .header import Header
from .settings import Settings
from .workbooks import best_sheet, named_sheet

Frames = dict[str, pd.DataFrame]

_DATES = {*ALIASES["date"], *ALIASES["expiry"], *ALIASES["last_trade"], "t"}
_VAGUE = {"day", "time", "data", "maturity", "exp", "t"}  # may hold numbers that are no dates
_YEARS = np.array(["1900-01-01", "2060-01-01"], "datetime64[D]")  # a spreadsheet's count would lie later


class Package(NamedTuple):
    name: str
    signature: bytes
    """A pattern for the file's first bytes."""
    read: Callable[[Path], Frames]
    epoch: str | None
    """From which it counts days. A column without a date format holds that count."""


def package_of(start: bytes) -> Package | None:
    return next((each for each in _PACKAGES if re.match(each.signature, start, re.DOTALL)), None)


def read_package(package: Package, file: File, settings: Settings) -> pd.DataFrame | None:
    """Of several tables, the one that would be chosen among a workbook's sheets."""
    with file.unpacked() as path, warnings.catch_warnings(action="ignore"):
        try:
            frames = {name: frame for name, frame in package.read(path).items() if frame.size}
        except InputError:
            raise
        except Exception as error:  # each library fails in ways of its own
            reason = str(error)[:200] or type(error).__name__
            raise InputError(f"{file} is not a readable {package.name} file ({reason}). Save it as CSV.") from None
    if len(frames) > 1 and settings.sheet is not None:
        frames = {(name := named_sheet(file, list(frames), str(settings.sheet))): frames[name]}
    headers = {name: Header(tuple(map(str, frame.columns))) for name, frame in frames.items()}
    return _with_dates(frames[best_sheet(file, headers, settings)], package.epoch, settings) if frames else None


def _with_dates(frame: pd.DataFrame, epoch: str | None, settings: Settings) -> pd.DataFrame:
    """Otherwise the counts would pass for a spreadsheet's, which begin in 1900."""
    named = {plain(name) for meaning in ("date", "expiry") for name in settings.names_for(meaning)}
    for place, (label, column) in enumerate(frame.items()):
        name = plain(str(label))
        if epoch is None or name not in _DATES | named or column.dtype.kind not in "fiu":
            continue
        low, high = (_YEARS - np.datetime64(epoch)).astype(int)
        is_counter = column.min() in (0, 1) or (name in _VAGUE - named and column.min() < 3650)
        if column.dropna().between(low, high).all() and not is_counter:
            seconds = np.round((column.to_numpy(float, na_value=np.nan) - low) * 86_400)
            frame.isetitem(place, _YEARS[0] + seconds.astype("timedelta64[s]"))
    return frame


def _sas(path: Path) -> Frames:
    import pyreadstat

    with path.open("rb") as stream:
        read: Any = pyreadstat.read_xport if stream.read(6) == b"HEADER" else pyreadstat.read_sas7bdat
    check_size(path, rows=read(path, metadataonly=True)[1].number_rows or 0)
    return {"": read(path, dates_as_pandas_datetime=True)[0]}


def _stata(path: Path) -> Frames:
    return {"": pd.read_stata(path, compression=None)}


def _r(path: Path) -> Frames:
    import rdata

    check_size(path, size=path.stat().st_size, most_bytes=MOST_WORKBOOK_BYTES)
    content = path.read_bytes()
    parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
    classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_date, "POSIXct": _r_time, "xts": _xts, "zoo": _zoo}
    objects, pairs = {}, parsed.object
    while pairs.info.type is rdata.parser.RObjectType.LIST:  # a workspace, which may hold functions and models too
        symbol: Any = pairs.tag
        objects[(symbol.referenced_object or symbol).value.value.decode()], pairs = pairs.value
    frames = {}
    for name, each in (objects or {"": parsed.object}).items():
        if each.info.type.name in ("VEC", "REAL", "INT") and (each.info.object or not objects):
            value = rdata.conversion.convert(replace(parsed, object=each), constructor_dict=classes)
            if isinstance(value, pd.DataFrame) or not objects:
                frames[name] = pd.DataFrame(value.to_pandas() if hasattr(value, "to_pandas") else value)
    return frames


def _r_date(days: Any, attributes: dict[str, Any]) -> np.ndarray:
    return np.asarray(pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D"))


def _r_time(seconds: Any, attributes: dict[str, Any]) -> np.ndarray:
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return np.asarray(pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True).tz_convert(zone).tz_localize(None))


def _xts(values: Any, attributes: dict[str, Any]) -> pd.DataFrame:
    index = attributes["index"]  # in seconds; its own zone is lost unless it has a class
    return _zoo(values, {"index": index if index.dtype.kind == "M" else _r_time(index, attributes)})


def _zoo(values: Any, attributes: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(values.to_pandas() if hasattr(values, "to_pandas") else values)
    return frame.set_axis(pd.Index(attributes["index"], name="date"))


def _matlab(path: Path) -> Frames:
    """Tables, structures of columns, and the loose vectors of one length."""
    import matio

    check_size(path, size=path.stat().st_size, most_bytes=MOST_WORKBOOK_BYTES)
    variables = {name: value for name, value in matio.load_from_mat(path).items() if not name.startswith("__")}
    frames = {name: value for name, value in variables.items() if isinstance(value, pd.DataFrame)}
    arrays = {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}
    for name, value in arrays.items():
        if value.dtype.names:
            frames[name] = _columns(
                {key: value[key].item() if value.size == 1 else value[key] for key in value.dtype.names}
            )
        elif value.ndim == 2 and min(value.shape) > 1 and value.dtype.kind in "fiu":
            frames[name] = pd.DataFrame(value, columns=range(1, value.shape[1] + 1)).add_prefix(name)
    return frames | {"vectors": _columns({name: value for name, value in arrays.items() if not value.dtype.names})}


def _columns(arrays: dict[str, Any]) -> pd.DataFrame:
    vectors = {name: np.ravel(each) for name, each in arrays.items() if np.size(each) == max(np.shape(each), default=0)}
    longest = max(map(len, vectors.values()), default=0)
    return pd.DataFrame(
        {name: _unboxed(each) for name, each in vectors.items() if len(each) == longest}
    ).infer_objects()


def _unboxed(cells: np.ndarray) -> Any:
    return [np.ravel(cell)[0] if np.size(cell) == 1 else None for cell in cells] if cells.dtype == object else cells


def _pandas(path: Path) -> Frames:
    from .pandas_stores import stored_frames

    if not (frames := stored_frames(path)):
        raise ValueError("it holds no table that pandas wrote")
    return frames


_PACKAGES = (
    Package("SAS", rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", _sas, "1960-01-01"),
    Package("Stata", rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01", _stata, "1960-01-01"),
    Package("R", rb"RD[XA][23]\n|X\n\0\0\0", _r, "1970-01-01"),
    Package("MATLAB", rb"MATLAB \d\.\d MAT-file", _matlab, "-0001-12-31"),
    Package("HDF5", rb"\x89HDF\r\n", _pandas, None),
)
