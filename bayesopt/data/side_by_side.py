"""One series of a table that holds several side by side, as Bloomberg, Datastream and STOXX export them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ..models.core.errors import InputError
from .aliases import OTHER_NAMES, plain
from .header import caption_key
from .series import date_column
from .settings import remedy
from .table import Table


def one_series(table: Table, meanings: Sequence[str], pick: Callable[[Table, int | None], int]) -> Table:
    """The table without the other series and their dates. `pick` finds the values, given the column of dates."""
    if len(set(table.header.tickers) - {""}) > 2 or table.find("strike") is not None:  # both are judged elsewhere
        return table
    blocks = _blocks(table)
    captions = _captions(table, blocks)
    table = _captioned(table, meanings, captions)
    stems = table.header.stems
    if len(blocks) == 1 and len({stems[n] for n in table.cells}) == len(table.cells):
        return table
    column = pick(table, date_column(table))
    rivals = [n for n in table.cells if stems[n] == stems[column] and _holds_values(table, n)]
    if not table.header.tickers and any(table.sample(n) != table.sample(column) for n in rivals):
        _require_chosen(table, meanings, rivals, captions)
    own = next(block for block in blocks if column in block)
    others = [] if table.header.tickers else [n for n in rivals if n != column]
    return _only(table, [n for n in table.cells if n in own and n not in others])


def _blocks(table: Table) -> list[range]:
    """The columns that go with each column of dates."""
    dates, stems = [n for n in table.cells if table.holds_dates(n)], table.header.stems
    dates = [n for n in dates if plain(stems[n]) == plain(stems[dates[0]]) and n - 1 not in dates]
    if any(_holds_values(table, n) for n in table.cells if dates and n > dates[-1]):
        starts = [] if all(table.cells[n].equals(table.cells[dates[0]]) for n in dates) else dates[1:]
    else:  # each series ends with its dates
        starts = [n + 1 for n in dates[:-1]]
    blocks = [range(*ends) for ends in zip([0, *starts], [*starts, len(table.header.names)], strict=True)]
    with_values = [block for block in blocks if any(_holds_values(table, n) for n in table.cells if n in block)]
    return blocks if len(with_values) > 1 else [range(len(table.header.names))]


def _captions(table: Table, blocks: list[range]) -> dict[int, list[str]]:
    """By column, what the header's other rows call it. One above the names serves up to the next, within its block."""
    header = table.header
    found = {n: [row[n] for row in header.below if n < len(row) and row[n]] for n in range(len(header.names))}
    for row in header.above:
        for block in blocks:
            caption = next(filter(None, row[block.start : block.stop]), "") if len(blocks) > 1 else ""
            for n in block:
                caption = (row[n] if n < len(row) else "") or caption
                found[n] += [caption] * bool(caption)
    return found


def _captioned(table: Table, meanings: Sequence[str], captions: dict[int, list[str]]) -> Table:
    """Narrowed to the series that `columns` or `symbol` names by a caption, if one does."""
    settings = table.settings
    asked = [(each, name) for each in meanings if table.named(each) is None for name in settings.names_for(each)]
    if (symbol := "VIX" if settings.on_vix else settings.symbol) and not _has_one_of(table, (*meanings, "close")):
        asked.append(("", str(symbol)))
    numbers = [n for n in table.cells if _holds_values(table, n)]
    fields = [n for n in numbers if plain(table.header.stems[n]) not in OTHER_NAMES]
    for meaning, name in asked:
        chosen = [n for n in fields if caption_key(name) in map(caption_key, captions[n])]
        if not chosen or (chosen == fields and not meaning):  # at most a title of the whole table
            continue
        narrow = _only(table, [n for n in table.cells if n in chosen or n not in numbers])
        known = not meaning and any(narrow.find(each) is not None for each in meanings)
        return narrow if known or len(chosen) > 1 else _called(narrow, chosen[0], meaning or meanings[0], name)
    return table


def _has_one_of(table: Table, meanings: Sequence[str]) -> bool:
    """Whether a name settles the column. What lies above it is then a title, which may mention any symbol."""
    stems = [table.header.stems[n] for n in table.cells]
    return any((n := table.find(each)) is not None and stems.count(table.header.stems[n]) == 1 for each in meanings)


def _called(table: Table, column: int, meaning: str, name: str) -> Table:
    """As if the column had that name, and the user had given it."""
    names = tuple(name if n == column else each for n, each in enumerate(table.header.names))
    settings = replace(table.settings, columns={**table.settings.columns, meaning: name})
    return replace(table, header=replace(table.header, names=names), settings=settings)


def _require_chosen(table: Table, meanings: Sequence[str], rivals: list[int], captions: dict[int, list[str]]) -> None:
    given = {name.casefold() for meaning in meanings for name in table.settings.names_for(meaning)}
    names = [table.header.names[n] for n in rivals]
    if any([*map(str.casefold, (*names, *table.header.numbered))].count(name) == 1 for name in given):
        return
    listed = [" / ".join(captions[n]) for n in rivals]
    by_caption = f" by {remedy('symbol', 'NAME')} from {', '.join(listed[:20])}; or" if len(set(listed)) > 1 else ""
    last = table.header.numbered[rivals[-1]] or names[-1]
    raise InputError(
        f"{table.name} has {len(rivals)} columns called {names[0]!r}. Choose one{by_caption} by its place from 0, "
        f"as in {remedy('columns', last, meanings[0])}."
    )


def _holds_values(table: Table, column: int) -> bool:
    return table.holds_numbers(column) and not table.holds_dates(column)


def _only(table: Table, columns: list[int]) -> Table:
    return replace(table, cells={n: table.cells[n] for n in columns})
