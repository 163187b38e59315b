"""The one sheet of a workbook that is to be read, as rows of text."""

import io
import zipfile
from typing import IO, NamedTuple

from ..models.core.errors import InputError
from .aliases import is_known, plain
from .files import MOST_WORKBOOK_BYTES, File, check_size
from .header import Header, find_header
from .settings import Settings, remedy


class Sheet(NamedTuple):
    header: Header
    rows: list[list[str]]


def read_sheet(file: File, stream: IO[bytes], settings: Settings) -> Sheet | None:
    """The one that `sheet` names, or else the best."""
    texts = _sheets(file, stream, settings)
    headers = {name: find_header(rows, settings) for name, rows in texts.items()}
    if not (found := {name: top for name, top in headers.items() if top and len(texts[name]) > top.skip}):
        return None
    best = best_sheet(file, found, settings)
    return Sheet(found[best], texts[best])


def best_sheet(file: File, headers: dict[str, Header], settings: Settings) -> str:
    """The first with the most names that `columns` gives, and then that we know."""
    named = set(map(plain, settings.named_columns))
    best = max(headers, key=lambda each: (len(named & headers[each].labels), sum(map(is_known, headers[each].names))))
    if len(alike := [name for name, header in headers.items() if header.names == headers[best].names]) > 1:
        raise InputError(
            f"{file} has several sheets with the same columns: {', '.join(alike[:20])}. "
            f"Choose one with {remedy('sheet', alike[0])}."
        )
    return best


def _sheets(file: File, stream: IO[bytes], settings: Settings) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    stream.seek(0)
    content = io.BytesIO(stream.read(MOST_WORKBOOK_BYTES + 1))
    size = content.getbuffer().nbytes
    if zipfile.is_zipfile(content):
        size = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
    check_size(file, size=size, most_bytes=MOST_WORKBOOK_BYTES)
    content.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(content)
        names = (
            book.sheet_names if settings.sheet is None else [named_sheet(file, book.sheet_names, str(settings.sheet))]
        )
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(f"{file} is not a readable workbook ({error}). Save or unpack it again.") from None
    return {name: [[_cell_text(cell) for cell in row] for row in rows] for name, rows in sheets.items()}


def named_sheet(file: File, names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip(" /").casefold():
            return name
    raise InputError(f"{file} has no sheet {wanted!r}. Choose from: {', '.join(names[:40])}.")


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." else text  # 1.2340 cannot be taken for thousands
    return str(cell)
