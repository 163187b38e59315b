"""Finding the files behind a path, folder or glob, opening them whatever their compression, and the size limits."""

import bz2
import glob
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import IO, Any, TypeVar

from ..models.core.errors import InputError

MOST_ROWS = 50_000_000  # in one source, over all its files
MOST_BYTES = 20 * 10**9  # in one file, once decompressed
MOST_WORKBOOK_BYTES = 2 * 10**9  # for what is held in memory whole

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
Name = TypeVar("Name", str, Path)
_CLUTTER = (".", "__macosx", "~$", "readme", "license")
_ZIP = b"PK\x03\x04"
_TABLE_SUFFIXES = {
    *(".csv", ".tsv", ".txt", ".dat", ".gz", ".bz2", ".xz", ".zip"),
    *(".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".ods"),
}
_PACKAGE_SUFFIXES = {".sas7bdat", ".xpt", ".dta", ".rds", ".rda", ".rdata", ".mat"}  # ".h5" may be a run file


@dataclass(frozen=True)
class File:
    """A file on disk, or one member of a zip archive."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
        """The decompressed bytes, and a function that gives the share of the file read so far."""
        with _naming_damage(self), ExitStack() as stack:
            stored: IO[bytes]
            if self.member is None:
                stored, size = stack.enter_context(self.path.open("rb")), self.path.stat().st_size
            else:
                archive = stack.enter_context(zipfile.ZipFile(self.path))
                if archive.getinfo(self.member).flag_bits & 1:
                    raise InputError(f"{self} is protected by a password. Unpack the archive first.")
                stored, size = stack.enter_context(archive.open(self.member)), archive.getinfo(self.member).file_size
            check_size(self, size=size)
            start, stream = stored.read(8), stored
            stored.seek(0)
            for magic, decompress in _DECOMPRESSORS.items():
                if start.startswith(magic):
                    stream = stack.enter_context(decompress(stored))
            yield stream, lambda: stored.tell() / size

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """For a reader that needs a plain file."""
        with self.open() as (stream, _), TemporaryDirectory() as folder:
            if isinstance(stream, io.BufferedReader):
                yield self.path
                return
            with (path := Path(folder, self.path.name)).open("wb") as copy:
                while block := stream.read(1 << 24):
                    check_size(self, size=copy.tell() + copy.write(block), most_bytes=MOST_WORKBOOK_BYTES)
            yield path


def check_size(name: object, *, size: float = 0, rows: float = 0, most_bytes: int | None = None) -> None:
    """Refuse input past the limits."""
    most_bytes = most_bytes or MOST_BYTES
    if size > most_bytes:
        raise InputError(f"{name} holds more than the limit of {most_bytes / 1e9:g} GB, unpacked. Split it.")
    if rows > MOST_ROWS:
        raise InputError(f"{name} holds more than the limit of {MOST_ROWS:,} rows. Keep fewer dates or underlyings.")


def find_files(source: str | os.PathLike[str]) -> list[File]:
    """The files that a path, a folder or a glob stands for, in name order, with zip archives opened up."""
    text = os.fspath(source)
    if "://" in text:
        raise InputError(f"{text} is a web address. Download the file and give its path.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111 - unlike Path's, it leaves an unknown "~name" alone
    if text and os.path.exists(path):  # noqa: PTH110 - unlike Path's, it never raises
        matches = [path]
    else:
        matches = sorted(map(Path, glob.glob(str(path), recursive=True))) if text else []  # noqa: PTH207
    if not matches:
        raise InputError(f"No file matches {text!r}. Check the path.")
    paths = dict.fromkeys(found for match in matches for found in _expand_folder(match))
    files = [file for found in paths for file in _expand_archive(found)]
    if not files:
        raise InputError(f"{text} holds no CSV, Parquet or Excel file. Check the path.")
    return files


def _expand_folder(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [
        path / name for name in _tables(sorted(found.relative_to(path) for found in path.rglob("*") if found.is_file()))
    ]


def _expand_archive(path: Path) -> list[File]:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the data to a file and give its path.")
    with _naming_damage(path):
        with path.open("rb") as stream:
            if stream.read(len(_ZIP)) != _ZIP:
                return [File(path)]
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    if {"[Content_Types].xml", "mimetype"} & set(names):  # a workbook
        return [File(path)]
    return [File(path, name) for name in _tables(sorted(names))]


def _tables(names: list[Name]) -> list[Name]:
    """The files of statistical packages count only where there are no others: they may hold someone's results."""
    paths = {name: PurePath(name) for name in names}
    tidy = {
        name: path for name, path in paths.items() if not any(part.lower().startswith(_CLUTTER) for part in path.parts)
    }
    kinds = (
        [name for name in tidy if tidy[name].suffix.lower() in each] for each in (_TABLE_SUFFIXES, _PACKAGE_SUFFIXES)
    )
    return next(filter(None, kinds), [])


@contextmanager
def _naming_damage(name: object) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(f"No permission to read {name}. Change its permissions, or close it elsewhere.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Download or save it again.") from None
