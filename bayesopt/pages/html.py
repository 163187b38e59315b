"""Sections as one page. The template escapes all text, and figures are pixels, so nothing in them can run."""

import base64
import io
import math
import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from ..results.run import Run, record_of
from .section import Section
from .spreadsheets import flat

_MARK = '<meta name="generator" content="bayesopt report">'
_DOTS_PER_INCH = 130


def page(run: Run, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"png": _png, "cells": _cells}
    verdict, _, command = run.verdict.partition("\n")
    return environment.get_template("report.html").render(
        model=record_of(run).recipe.model,
        file=run.path.name if run.path else "",
        converged=run.converged,
        verdict=verdict,
        command=command.strip(),
        warnings=run.warnings,
        sections=sections,
    )


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK.encode() in file.read(512)


def _png(figure: Figure) -> str:
    with io.BytesIO() as image, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
        return base64.b64encode(image.getvalue()).decode()


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    shown = flat(table)
    return {
        "headings": list(shown.columns),
        "numeric": [dtype.kind in "iuf" for dtype in shown.dtypes],
        "rows": [
            [_cell(value, table.attrs.get("decimals")) for value in row] for row in shown.astype(object).to_numpy()
        ],
    }


def _cell(value: object, decimals: int | None) -> str:
    if pd.isna(value) is True:
        return "–"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral):
        return f"{value:,}" if abs(int(value)) > 9999 else str(value)  # a year has no comma
    if decimals is not None:
        return f"{value:z,.{decimals}f}"
    size = abs(float(value))
    if not 1e-5 <= size < 1e9:
        return f"{value:.2g}"
    return f"{value:,.{max(3 - math.floor(math.log10(size)), 0)}f}"
