"""How things show in a notebook. All text is escaped, and none of it is typeset as mathematics."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from .meanings import lines_of, meanings_of


def view(title: str, *parts: str) -> str:
    """`parts` are from the functions below."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(parts)}</div>'


def model_view(
    title: str, equations: Iterable[str], meanings: Mapping[str, str], settings: Mapping[str, object], heading: str
) -> str:
    """`settings` has each parameter's prior or range."""
    table = pd.DataFrame({"meaning": meanings_of(settings, meanings), heading: pd.Series(settings).map(str)})
    return view(title, preformatted(lines_of(equations)), tabulated(table.loc[list(settings)]))


def paragraphs(texts: Iterable[str], colour: str = "") -> str:
    style = f' style="border-left: 4px solid {colour}; padding-left: .6em"' if colour else ""
    return "".join(f"<p{style}>{escape(text)}</p>" for text in texts)


def preformatted(lines: Iterable[str]) -> str:
    text = "\n".join(lines)
    return text and f"<pre>{escape(text)}</pre>"


def tabulated(table: pd.DataFrame) -> str:
    with pd.option_context("display.max_colwidth", None):
        return "" if table.empty else table.to_html(escape=True, float_format="{:.4g}".format, na_rep="", border=0)


def folded(summary: str, *parts: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{''.join(parts)}</details>" if any(parts) else ""
