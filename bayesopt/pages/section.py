"""One part of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, then paragraphs, equations, figures and tables. All text is plain: the page escapes it.

    Attributes:
        figures: By caption. Make them without pyplot, about 9 inches wide.
        tables: By caption. The index is shown and floats are rounded; an export keeps every digit.
            `attrs["decimals"]` fixes a table's decimals; otherwise each float has four significant digits.
    """

    title: str
    paragraphs: Sequence[str] = ()
    figures: Mapping[str, Figure] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    equations: Sequence[str] = ()
