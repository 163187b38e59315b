"""A run as a notebook shows it."""

import pandas as pd

from ..models.core import views
from ..runfile.record import Record
from . import summary

_GREEN, _AMBER, _RED = "#2f855a", "#b7791f", "#c53030"


def run_view(
    record: Record, table: pd.DataFrame, verdict: str, converged: bool, determined: pd.DataFrame | None
) -> str:
    prose, _, command = verdict.partition("\n")
    return views.view(
        summary.heading(record),
        views.paragraphs([prose], _GREEN if converged else _RED),
        views.preformatted([command.strip()]),
        views.paragraphs(summary.warnings(record), _AMBER),
        views.paragraphs(["These are the sandwich-adjusted draws of a quasi-posterior."] * bool(record.adjusted)),
        views.tabulated(table) if record.kept or record.estimate else "",
        views.folded("Derived quantities", "" if determined is None else views.tabulated(determined)),
        views.folded("Data and settings", views.paragraphs(summary.setting(record))),
    )
