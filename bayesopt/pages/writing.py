"""`report`: choose the sections that a run has, and write the page and its tables."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..analysis.figures import Study
from ..analysis.opening import opened, quiet_study, require_settings
from ..estimators.catalogue import estimator_of
from ..models import Model
from ..models.core.errors import InputError
from ..models.likelihoods.catalogue import likelihood_kind
from ..results.run import Run, record_of
from ..runfile.writer import replace_whole, require_writable
from . import equations, estimates, findings, html, spreadsheets
from .section import Section


def report(
    run: Run | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    model: Model | None = None,
    tables: str | os.PathLike[str] | None = None,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.9,
    overwrite: bool = False,
) -> Path:
    """Write a run's report as one HTML page, and return its path.

    Args:
        run: A run or its file. It may be unfinished.
        out: The page; by default the run file's name with `.html`. An earlier report is replaced.
        model: Needed only for a model of your own. Without it, the page covers the parameters and the data.
        tables: A directory in which to write every table as CSV, those by date and by quote included.
        draws, seed, level: As for `study`.
        overwrite: Whether to replace a file that is not a report, and CSV files in `tables`.

    Returns:
        The path of the page.

    Example:
        >>> page = bo.report("run.h5", "run.html")
    """
    run = opened(run, model)
    require_settings(draws, seed, level)
    page = _page_path(run, out, overwrite)
    directory = None if tables is None else _table_directory(_path(tables, "tables"), overwrite)
    try:
        found, answers = _findings(run, draws, seed, level)
    except InputError as error:
        found, answers = [Section("Left out of this report", [str(error)])], None
    sections = [equations.section(run), *estimates.sections(run), *found, estimates.data_section(run)]
    _replace(page, html.page(run, sections))
    if directory is not None:
        _export(directory, spreadsheets.named(sections) | (findings.long_tables(answers) if answers else {}))
    return page


def _findings(run: Run, draws: int | None, seed: int, level: float) -> tuple[list[Section], Study | None]:
    """The sections that depend on the estimator, and the study behind them if there is one."""
    record = record_of(run)
    if not (record.kept or record.estimate):
        return [], None
    if record.markets:
        from . import contagion

        return list(contagion.sections(run, level)), None
    if not estimator_of(record).has_likelihood:
        return [], None
    if likelihood_kind(record.recipe.filter).has_innovations:
        from . import kalman

        return list(kalman.sections(run)), None
    answers = quiet_study(run, draws, seed, level)  # the page shows the warnings itself
    return list(findings.sections(answers)), answers


def _path(given: object, name: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {given!r}.")
    return Path(given).expanduser()


def _page_path(run: Run, out: str | os.PathLike[str] | None, overwrite: bool) -> Path:
    if out is not None:
        page = _path(out, "out")
    elif run.path is not None:
        page = run.path.with_suffix(".html")
    else:
        raise InputError("This run has no file to name its report after. Give a path, such as 'run.html'.")
    if page.is_dir():
        raise InputError(f"{page} is a directory. Give the path of a file, such as {page / 'run.html'}.")
    require_writable(page)
    if page.exists():
        if not page.is_file() or (run.path is not None and run.path.exists() and page.samefile(run.path)):
            raise InputError(f"{page} is the run itself, or no regular file. Give the report another path.")
        if not (overwrite or html.is_report(page)):
            raise InputError(f"{page} exists and is not a report. It was left alone; give another path, or overwrite.")
    return page


def _table_directory(directory: Path, overwrite: bool) -> Path:
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Give a directory for the tables.")
    if not overwrite and any(directory.glob("*.csv")):
        raise InputError(f"{directory} already holds CSV files. They were left alone; give another, or overwrite.")
    require_writable(directory / "estimates.csv" if directory.exists() else directory)
    return directory


def _export(directory: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    directory.mkdir(exist_ok=True)
    for name, table in tables.items():
        _replace(directory / f"{name}.csv", spreadsheets.as_csv(table))


def _replace(path: Path, text: str) -> None:
    replace_whole(path, text.encode(errors="replace"))
