"""Files that hold several series, or several sheets: the one that is asked for is read, and none is guessed."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main


@pytest.fixture
def series(closes):
    """The VIX's dates are a day behind the index's, so that a mix of their columns shows."""
    vix = np.round(18 + np.sin(np.arange(len(closes))), 2)
    days = closes["date"].dt.strftime("%Y-%m-%d")
    return {"day": days, "spx": closes["close"], "late": (closes["date"] + pd.offsets.BDay()).astype(str), "vix": vix}


def text(heading, columns, series):
    body = pd.DataFrame({at: series.get(name, "") for at, name in enumerate(columns.split())}, series["day"].index)
    return heading.replace("|", "\n") + "\n" + body.to_csv(index=False, header=False, lineterminator="\n")


LAYOUTS = {
    "blocks": ("VIX,,SPX,|Date,Level,Date,Level", "late vix day spx"),
    "spaced blocks": (",VIX Index,,,SPX Index|Date,PX_LAST,,Date,PX_LAST", "late vix - day spx"),
    "dates last": (",SPX,,VIX|Level,Date,Level,Date", "spx day vix late"),
    "several fields": (",VIX Index,,SPX Index,|Dates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST", "day spx vix vix spx"),
    "lower row": ("Indices|Date,Blue-Chip,Blue-Chip|,Risk,Shares|,VIX,SPX", "day vix spx"),
    "codes": ("Name,EXAMPLE RISK,EXAMPLE 500|Code,VIX,SPX", "day vix spx"),
}


@pytest.mark.parametrize("choice", [{"symbol": "spx"}, {"columns": {"close": "SPX"}}], ids=str)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_series_is_chosen_by_its_caption_and_keeps_its_own_dates(layout, choice, series, closes, save):
    path = save(text(*LAYOUTS[layout], series))
    pd.testing.assert_frame_equal(bo.read_prices(path, **choice).table, closes)
    lag = int("late" in LAYOUTS[layout][1])
    np.testing.assert_allclose(100 * bo.load(path, vix=path, **choice).vix[lag:], series["vix"][: len(closes) - lag])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("choice", [{}, {"symbol": "DAX"}], ids=str)
def test_without_a_choice_none_is_taken(layout, choice, series, save):
    with pytest.raises(bo.InputError, match="--column close="):
        bo.read_prices(save(text(*LAYOUTS[layout], series)), **choice)


@pytest.mark.parametrize("decoy", ["Open", "Turnover", "Adj Close"])
def test_a_word_of_a_title_chooses_no_column(decoy, series, closes, save):
    path = save(text(f"Symbol,SPX,Daily|Date,{decoy},Close", "day vix spx", series))
    pd.testing.assert_frame_equal(bo.read_prices(path, symbol="SPX").table, closes)


def test_dates_that_are_also_the_index_split_nothing(closes):
    long = pd.concat([closes.assign(ticker=name, close=closes["close"] * by) for name, by in (("A", 2), ("B", 1))])
    long = long[["ticker", "date", "close"]].set_index("date", drop=False)
    pd.testing.assert_frame_equal(bo.read_prices(long, symbol="B").table, closes)


@pytest.mark.parametrize("names", ["Close (USD),Close (EUR)", "Close+,Close", "Close,Close.5"])
def test_names_that_differ_a_little_are_no_repeats(names, series, closes, save):
    path = save(text(f"Date,{names}", "day vix spx", series))
    pd.testing.assert_frame_equal(bo.read_prices(path, columns={"close": names.split(",")[1]}).table, closes)


def test_a_named_column_wins_over_a_caption(series, closes, save):
    path = save(text(",SPX,Other|Date,First,Second", "day vix spx", series))
    pd.testing.assert_frame_equal(bo.read_prices(path, symbol="SPX", columns={"close": "Second"}).table, closes)


def test_a_repeated_name_is_chosen_by_its_place(series, closes, save):
    path = save(text("Date,Close,Date,Close", "late vix day spx", series))
    for source in (path, pd.read_csv(path)):
        pd.testing.assert_frame_equal(bo.read_prices(source, columns={"close": "Close.1"}).table, closes)
        with pytest.raises(bo.InputError, match=r"2 columns called 'Close'.*Close\.1"):
            bo.read_prices(source)
    assert bo.read_prices(path, columns={"close": "Close.0"}).table["close"].tolist() == series["vix"].tolist()
    with pytest.raises(bo.InputError, match="2 columns"):
        bo.read_prices(path, columns={"close": "Close"})
    pd.testing.assert_frame_equal(bo.read_prices(save(text("Date,Close,Close", "day spx spx", series))).table, closes)


def test_a_sheet_is_chosen_by_its_name_or_by_a_column(series, closes, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        closes.assign(close=series["vix"]).to_excel(book, sheet_name="Risk", index=False)
        closes.to_excel(book, sheet_name="Index", index=False)
        closes.assign(other=2 * closes["close"]).drop(columns="close").to_excel(book, sheet_name="Twice", index=False)
    data = bo.load(path, vix=path, sheet={"prices": "index", "vix": "Risk"})
    np.testing.assert_allclose([data.closes, 100 * data.vix], [closes["close"], series["vix"]])
    np.testing.assert_allclose(bo.load(path, columns={"close": "other"}).closes, 2 * closes["close"])
    assert f"{closes['close'][0]}" in CliRunner().invoke(main, ["inspect", str(path), "--sheet", "Index"]).stdout
    for sheet, message in [(None, "--sheet Risk"), ("Idx", "Choose from: Risk, Index"), ({"price": "Index"}, "prices")]:
        with pytest.raises(bo.InputError, match=message):
            bo.load(path, sheet=sheet)
