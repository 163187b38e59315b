import numpy as np
import pandas as pd
import pytest

from bayesopt.data import load, read_prices
from bayesopt.models.core.errors import InputError

LAYOUTS = {
    "yahoo": ("Date,Open,High,Low,Close,Adj Close,Volume", "{d:%Y-%m-%d},1.5,9e3,1,{c},7.5,0"),
    "yfinance": ("Price,Close,High,Volume\nTicker,^GSPC,^GSPC,^GSPC\nDate,,,", "{d:%Y-%m-%d},{c},9000.5,0"),
    "yfinance by ticker": ("Ticker,^GSPC,^GSPC\nPrice,Open,Close\nDate,,", "{d:%Y-%m-%d},1.5,{c}"),
    "yfinance history": ("Date,Open,Close,Dividends,Stock Splits", "{d:%Y-%m-%d} 00:00:00-05:00,1.5,{c},0.0,0.0"),
    "stooq": ("Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen", "{d:%Y-%m-%d},1,2,3,{c},4"),
    "stooq bulk": ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>", "^SPX,D,{d:%Y%m%d},000000,1,{c},0"),
    "fred": ("observation_date,SP500", "{d:%Y-%m-%d},{c}"),
    "cboe": ("Provided for information only,,\n\nDATE,OPEN,CLOSE", "{d:%m/%d/%Y},1,{c}"),
    "investing": ('"Date","Price","Open","Vol.","Change %"', '"{d:%b %d, %Y}","{c:,}","1,000.50","","-0.4%"'),
    "wsj": ("Date, Open, High, Low, Close", "{d:%m/%d/%y}, 1, 2, 3, {c}"),
    "nasdaq": ("Date,Close/Last,Open", "{d:%m/%d/%Y},${c},$1.00"),
    "wrds": ("caldt,spindx,sprtrn", "{d:%d%b%Y},{c},0.01"),
    "bars without a header": ("", "{d:%Y-%m-%d},{c},9000,1,{c}"),
    "two columns without a header": ("", "{d:%Y-%m-%d} {c}"),
    "fred text": ("Title:   S&P 500 Index\nUnits:  Index\n\nDATE        VALUE", "{d:%Y-%m-%d}  {c}"),
    "quantmod": ("Index,GSPC.Open,GSPC.Close,GSPC.Adjusted", "{d:%Y-%m-%d},1,{c},2"),
    "row numbers": (",Date,SPX", "{n},{d:%Y-%m-%d},{c}"),
    "trailing separators": ("date,close", "{d:%Y-%m-%d},{c},"),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_vendor_layouts(layout, newest_first, closes, save):
    header, row = LAYOUTS[layout]
    rows = closes[::-1] if newest_first else closes
    lines = [row.format(n=n, d=date, c=close) for n, (date, close) in enumerate(rows.itertuples(index=False))]
    pd.testing.assert_frame_equal(read_prices(save("\n".join([header, *lines]).lstrip())).table, closes)


def test_pandas_and_numpy_objects(closes):
    series = closes.set_index("date")["close"]
    two_levels = pd.concat({("Close", "^GSPC"): series, ("Close", "^NDX"): series * 3}, axis=1)
    for source in (
        closes,
        series,
        series.rename(None).rename_axis(None),
        series.tz_localize("Asia/Tokyo"),
        series.tz_localize("Europe/Berlin").tz_convert("UTC"),
        series.to_period("D"),
        closes.to_numpy(),
        closes.to_records(index=False),
        closes.astype(str),
        two_levels,
    ):
        pd.testing.assert_frame_equal(read_prices(source, symbol="SPX").table, closes)
    with pytest.raises(InputError, match="NDX, SPX"):
        load(two_levels)


def test_an_array_is_closes_or_returns_without_dates(closes, tidy):
    returns = np.diff(np.log(closes["close"]))
    for array in (closes["close"].to_numpy(), list(closes["close"]), returns, 100 * returns):
        np.testing.assert_allclose(load(array).returns, returns, atol=1e-13)
    with pytest.raises(InputError, match="no date column"):
        load(returns, tidy)


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize(
    ("name", "simple", "settings"),
    [("return", False, {}), ("RET", True, {}), ("pct_change", True, {}), ("return", True, {"returns": "simple"})],
)
def test_a_column_of_returns(name, simple, settings, scale, closes, save):
    returns = np.log(closes["close"]).diff()
    table = pd.DataFrame({"date": closes["date"], name: scale * (np.expm1(returns) if simple else returns)})
    for rows in (table, table[1:]):
        data = load(save(rows), **settings)
        np.testing.assert_allclose(data.returns, returns[1:], atol=1e-13)
        assert data.dates.tolist() == closes["date"].tolist()


def test_returns_of_unclear_size_need_their_unit(closes):
    table = pd.DataFrame({"date": closes["date"], "return": np.resize([0.1, -0.1], len(closes))})
    with pytest.raises(InputError, match="--unit return=percent"):
        load(table)
    assert load(table, units={"return": "percent"}).returns[0] == pytest.approx(0.001)


def test_intraday_prices_give_the_last_of_each_day(closes):
    bars = [
        closes.assign(date=closes["date"] + pd.Timedelta(hours=h), close=closes["close"] + 16 - h) for h in (16, 10, 12)
    ]
    np.testing.assert_allclose(load(pd.concat(bars)).closes, closes["close"])


def test_weekly_and_gapped_histories_are_never_taken_silently(closes):
    for rows, fault in ((closes[::5], "weekly"), (closes.drop(range(10, 25)), "gap from 2021-03-12 to 2021-04-05")):
        with pytest.raises(InputError, match=f"{fault}.*allow_gaps"):
            load(rows, periods_per_year=252)
        with pytest.warns(UserWarning, match=fault):
            assert len(load(rows, allow_gaps=True).dates) == len(rows)
    with pytest.warns(UserWarning, match="longest gap"):
        load(closes.drop(range(10, 15)))


def test_holidays_marked_as_missing_are_counted(closes, save):
    path = save(closes.astype(str).assign(close=lambda table: table["close"].mask(table.index == 4, ".")))
    assert read_prices(path).dropped_rows[["line", "reason"]].to_numpy().tolist() == [[6, "no value"]]
    assert any("no value: 1" in note for note in load(path).notes)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2021-03-04,0", r"data.csv, line 5, column 'close'.* positive"),
        ("2021-03-04,-5", r"line 5, column 'close'.* positive"),
        ("2021-03-04,about 2000", r"line 5, column 'close': 'about 2000' is not a number"),
        pytest.param("2021-03-04,1" + " " * 50_000 + "x", "line 5, column 'close'.* not a number", id="long cell"),
        ("2021-02-30,2000", r"line 5, column 'date': '2021-02-30' is not a date"),
        ("unknown,2000", r"line 5, column 'date': 'unknown' is not a date"),
        ("2021-03-03,2000", r"line 5, column 'date': duplicate date 2021-03-03, also at .*line 4"),
        ("2021-03-04,2,000.5", r"line 5: 3 cells under 2 column names"),
        ("2021-03-04", r"line 5: 1 cells? under 2"),
        ('2021-03-04,"2000', r"line 5: a quotation mark"),
    ],
)
def test_a_faulty_line_is_named(line, message, closes, save):
    lines = closes.to_csv(index=False).splitlines()
    lines[4] = line
    with pytest.raises(InputError, match=message):
        load(save("\n".join(lines)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.rename(columns={"close": "Open"}), "no close column.*--column close=NAME"),
        (lambda table: table.assign(date=1.5), "is not a date"),
        (lambda table: table.drop(columns="date").assign(open=1.0), "no date column"),
        (lambda table: table.assign(close=100.0), "constant"),
        (lambda table: table[:1], "needs two"),
        (lambda table: table[:0], "no rows"),
    ],
)
def test_a_faulty_history_is_refused(change, message, closes, save):
    with pytest.raises(InputError, match=message):
        load(save(change(closes)))


def test_columns_settle_what_cannot_be_guessed(closes):
    table = closes.rename(columns={"close": "PX"}).assign(other=1.0)
    with pytest.raises(InputError, match="no close column"):
        load(table)
    assert load(table, columns={"close": "px"}).closes.tolist() == closes["close"].tolist()
    with pytest.raises(InputError, match="no such column"):
        load(closes, columns={"close": "PX"})
    with pytest.raises(InputError, match=r"Write \{'close': 'PX'\}"):
        load(table, columns={"PX": "close"})


def test_start_and_end_are_included_and_hide_faults_beyond_them(closes):
    data = load(closes.assign(close=closes["close"].mask(closes.index == 0, 0)), start="2021-03-03", end="2021-03")
    assert [f"{date:%m-%d}" for date in data.dates[[0, -1]]] == ["03-03", "03-31"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": "01/02/2021"}, "YYYY-MM-DD"),
        ({"start": "2022", "end": "2021"}, "after end"),
        ({"start": "2022"}, "covers 2021-03-01"),
        ({"select": "bin"}, "Did you mean 'bins'"),
        ({"simbol": "SPX"}, "Did you mean 'symbol'"),
        ({"encoding": "klingon"}, "Unknown encoding"),
    ],
)
def test_bad_settings(settings, message, closes):
    with pytest.raises(InputError, match=message):
        load(closes, **settings)
