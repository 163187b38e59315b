"""The estimates of several runs as one table, in Markdown or LaTeX."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..models.core.arguments import whole_number
from ..models.core.errors import InputError, require_known
from .run import Run, labelled, record_of

_GREEK = "alpha beta gamma delta eta theta kappa lambda mu nu pi rho sigma phi psi omega"
_SYMBOLS = {name: rf"\{name}" for name in _GREEK.split()} | {"lam": r"\lambda", "v": "v", "p": "p"}
_LATEX = {mark: rf"\{mark}" for mark in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


class _Column(NamedTuple):
    estimates: dict[str, tuple[str, str]]
    facts: dict[str, str]


def table(
    runs: Iterable[Run | str | os.PathLike[str]] | Mapping[str, Run | str | os.PathLike[str]],
    format: str = "markdown",
    *,
    digits: int = 2,
) -> str:
    """The estimates of several runs side by side, for a paper.

    A cell has the posterior mean with its sd, which for a quasi-posterior are the adjusted ones; or the estimate with
    its standard error. The last rows give the method, the sample and whether each run converged.

    Args:
        runs: Runs or their paths: in a list, or in a mapping from the columns' headings.
        format: "markdown", or "latex" for a `tabular` that needs the package booktabs.
        digits: The significant digits of each sd, from 1 to 6. The estimate is rounded to the same place.

    Returns:
        The table as text, with every heading and name escaped.

    Example:
        >>> print(bo.table({"Heston": "run.h5"}, "latex"))
    """
    writers = {"markdown": _markdown, "latex": _latex}
    require_known(format, writers, "format")
    digits = whole_number("digits", digits, most=6)
    columns = {label: _column(label, run, digits) for label, run in labelled(runs).items()}
    if not columns:
        raise InputError("There are no runs for the table. Give at least one.")
    names = list(dict.fromkeys(name for column in columns.values() for name in column.estimates))
    kinds = sorted({kind for column in columns.values() for kind in column.facts}, key=_FACTS.index)
    estimates = {name: [column.estimates.get(name, ("", "")) for column in columns.values()] for name in names}
    facts = {kind: [column.facts.get(kind, "") for column in columns.values()] for kind in kinds}
    return "\n".join(writers[format](list(columns), estimates, facts)) + "\n"


_FACTS = ("Model", "Method", "From", "To", "Returns", "Option quotes", "Log-likelihood", "Converged")


def _column(label: str, run: Run, digits: int) -> _Column:
    record = record_of(run)
    if not (record.kept or record.estimate):
        raise InputError(f"{label} has no draws or estimate yet. Wait for it, resume it, or leave it out.")
    summary, point = run.summary(adjusted=bool(record.adjusted)), record.estimate
    pairs = summary[["estimate", "se"] if point else ["mean", "sd"]]
    estimates = {str(name): _rounded(value, spread, digits) for name, value, spread in pairs.itertuples()}
    estimates |= {name: (estimates[name][0], "on bound") for name in (point.on_bound if point else ())}
    estimates |= {name: (f"{value:g}", "fixed") for name, value in record.fixed.items()}
    markets = record.data_by_market.values()
    posterior = "adjusted quasi-posterior" if record.adjusted else "quasi-" * record.quasi + "posterior"
    facts = (
        record.recipe.model,
        point.method if point else posterior,
        *(f"{date:%Y-%m-%d}" for date in record.data.dates[[0, -1]]),
        f"{sum(np.isfinite(data.returns).sum() for data in markets):,}",
        f"{sum(len(data.quotes) + len(data.vix_quotes) for data in markets):,}",
        f"{point.objective:,.1f}" if point and "likelihood" in point.method else "",
        "yes" if run.converged else "no",
    )
    return _Column(estimates, {kind: fact for kind, fact in zip(_FACTS, facts, strict=True) if fact})


def _rounded(value: float, spread: float, digits: int) -> tuple[str, str]:
    if not 0 < spread < math.inf:
        return f"{value:.{digits + 1}g}", "none"
    decimals = max(digits - 1 - math.floor(math.log10(spread)), 0)
    return f"{value:z.{decimals}f}", f"{spread:.{decimals}f}"


def _markdown(
    labels: list[str], estimates: Mapping[str, list[tuple[str, str]]], facts: Mapping[str, list[str]]
) -> Iterator[str]:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*\[\]<>|&$~#!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))

    rows = {name: [value and f"{value} ({spread})" for value, spread in row] for name, row in estimates.items()}
    lines = [["", *labels], *([name, *cells] for name, cells in (*rows.items(), *facts.items()))]
    heading, *body = (f"| {' | '.join(map(escaped, line))} |" for line in lines)
    yield from (heading, "|---|" + "---:|" * len(labels), *body)


def _latex(
    labels: list[str], estimates: Mapping[str, list[tuple[str, str]]], facts: Mapping[str, list[str]]
) -> Iterator[str]:
    def row(*cells: str) -> str:
        return " & ".join(cells) + r" \\"

    yield from (rf"\begin{{tabular}}{{l{'c' * len(labels)}}}", r"\toprule", row("", *map(_tex, labels)), r"\midrule")
    for name, cells in estimates.items():
        yield row(_symbol(name), *(value and f"${value}$" if "e" not in value else value for value, _ in cells))
        yield row("", *(spread and f"({spread})" for _, spread in cells))
    yield r"\midrule"
    yield from (row(kind, *map(_tex, texts)) for kind, texts in facts.items())
    yield from (r"\bottomrule", r"\end{tabular}")


def _tex(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))


def _symbol(name: str) -> str:
    """`kappa_v_p` is a kappa with the subscript v,p. A name that starts with no symbol stays as it is typed."""
    parts = re.fullmatch(r"([a-z]+)(\d*(?:_[A-Za-z\d]+)*)", name)
    if not (parts and parts[1] in _SYMBOLS):
        return _tex(name)
    subscript = parts[2].strip("_").replace("_", ",")
    return f"${_SYMBOLS[parts[1]]}" + (rf"_{{\mathrm{{{subscript}}}}}$" if subscript else "$")
