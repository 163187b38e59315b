import numpy as np
import pandas as pd
import pytest

from bayesopt.data import load, read_options
from bayesopt.models.core.errors import InputError

LONG = {
    "optionmetrics": (
        "secid,date,symbol,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,am_settlement,forward_price",
        "108105,{q.date:%Y%m%d},SPXW {q.expiry:%y%m%d}{q.type}{k},{q.expiry:%Y%m%d},"
        ",{q.type},{k},{q.bid},{q.ask},0,1999",
    ),
    "optionmetrics, bare": (
        "date,exdate,cp_flag,strike_price,best_bid,best_offer",
        "{q.date:%d%b%Y},{q.expiry:%d%b%Y},{q.type},{k},{q.bid},{q.ask}",
    ),
    "datashop": (
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,bid_eod,ask_eod,"
        "underlying_bid_eod,underlying_ask_eod",
        "^SPX,{q.date:%Y-%m-%d},SPXW,{q.expiry:%Y-%m-%d},{q.strike},{q.type},"
        "1,2,3,{q.bid},{q.ask},{q.underlying},{q.underlying}",
    ),
    "ivolatility": (
        "symbol,date,stock_price_close,option_symbol,option_expiration,"
        "strike,call/put,style,ask,bid,mean_price,settlement",
        "SPX,{q.date:%m/%d/%Y},{q.underlying},{q.symbol},{q.expiry:%m/%d/%Y},"
        "{q.strike},{q.type},E,{q.ask},{q.bid},0,0.0",
    ),
    "historicaloptiondata": (
        "underlying,underlying_last,exchange,optionroot,optionext,type,expiration,quotedate,strike,last,bid,ask",
        "SPXW,{q.underlying},*,{q.symbol},,{side},{q.expiry:%m/%d/%Y},{q.date:%m/%d/%Y},{q.strike},1,{q.bid},{q.ask}",
    ),
    "historicaloptiondata without a header": (
        "",
        "SPX,{q.underlying},*,{q.symbol},,{side},{q.expiry:%m/%d/%Y},{q.date:%m/%d/%Y} 04:00:00 PM,"
        "{q.strike},1,{q.bid},{q.ask},5,5,0.2",
    ),
    "occ symbols alone": ("date,symbol,mid", "{q.date:%Y-%m-%d},{q.symbol},{q.price}"),
    "days to expiry": ("date,DTE,right,K,premium", "{q.date:%Y-%m-%d},{days},{side},{q.strike},{q.price}"),
    "years to expiry": (
        "date,maturity,type,strike,price",
        "{q.date:%Y-%m-%d},{q.maturity:.5f},{side},{q.strike},{q.price}",
    ),
    "volatility in percent": (
        "date,expiry,type,strike,IV (%),forward,discount",
        "{q.date:%Y-%m-%d},{q.expiry:%Y-%m-%d},{q.type},{q.strike},{percent},{q.forward},{q.discount}",
    ),
}
WIDE = {
    "optionsdx": (
        "[QUOTE_UNIXTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [C_LAST], [C_SIZE], [C_BID], [C_ASK], "
        "[STRIKE], [P_BID], [P_ASK], [P_VOLUME]",
        "1615582800, {c.date:%Y-%m-%d}, {c.underlying}, {c.expiry:%Y-%m-%d},"
        " 0, 1 x 2, {c.bid}, {c.ask}, {c.strike}, {p.bid}, {p.ask}, ",
    ),
    "prices": ("Date,Expiry,Strike,Call,Put", "{c.date:%Y-%m-%d},{c.expiry:%Y-%m-%d},{c.strike},{c.price},{p.price}"),
    "puts on the left": (
        ",,Puts,,,Calls,\nDate,Expiry,Bid,Ask,Strike,Bid,Ask",
        "{c.date:%Y-%m-%d},{c.expiry:%Y-%m-%d},{p.bid},{p.ask},{c.strike},{c.bid},{c.ask}",
    ),
}


def long_text(header, row, quotes):
    lines = [
        row.format(
            q=q,
            k=round(q.strike * 1000),
            side={"C": "call", "P": "put"}[q.type],
            days=(q.expiry - q.date).days,
            percent=100 * q.implied_volatility,
        )
        for q in quotes.itertuples()
    ]
    return "\n".join([header, *lines]).lstrip()


def wide_text(header, row, quotes):
    pairs = zip(quotes[::2].itertuples(), quotes[1::2].itertuples(), strict=True)
    return "\n".join([header, *(row.format(c=call, p=put) for call, put in pairs)])


def cboe_text(quotes, when):
    title = (
        f'\nS&P 500 INDEX,Last: {quotes["underlying"].iloc[0]},Change:  -3.1\n"Date: {when}",Bid: 1,Ask: 2,Size: 1*1\n'
    )
    header = "Expiration Date,Calls,Last Sale,Bid,Ask,Volume,Strike,Puts,Last Sale,Bid,Ask,Volume"
    call, put = (f"{{{side}.symbol}},0,{{{side}.bid}},{{{side}.ask}},{{{side}.volume}}" for side in "cp")
    row = f"{{c.expiry:%a %b %d %Y}},{call},{{c.strike}},{put}"
    return wide_text(title + header, row, quotes)


@pytest.fixture
def friday(truth):
    return truth[truth["date"] == "2021-03-12"]


@pytest.mark.parametrize("layout", LONG)
def test_long_layouts(layout, truth, save, assert_recovers):
    assert_recovers(read_options(save(long_text(*LONG[layout], truth))).table)


@pytest.mark.parametrize("layout", WIDE)
def test_wide_layouts(layout, truth, save, assert_recovers):
    assert_recovers(read_options(save(wide_text(*WIDE[layout], truth))).table)


@pytest.mark.parametrize(
    "when", ["March 12, 2021 at 4:15 PM EST", "March 13 2021, 8:09 PM EST", "March 12, 2021 at 11:00 PM EST"]
)
def test_a_cboe_download_takes_its_session_and_spot_from_the_title(when, friday, save, assert_recovers):
    table = read_options(save(cboe_text(friday, when))).table
    assert_recovers(table, friday)
    assert table["underlying"].tolist() == friday["underlying"].tolist()
    assert table["volume"].tolist() == friday["volume"].tolist()


@pytest.mark.parametrize(
    ("when", "hours"), [("March 15, 2021 at 7:00 AM EDT", 63), ("March 14, 2021 at 9:30 PM EDT", 53.5)]
)
def test_a_download_at_night_has_its_true_time_to_expiry(when, hours, friday, save):
    table = read_options(save(cboe_text(friday, when))).table
    assert set(table["date"]) == {pd.Timestamp("2021-03-12")}
    np.testing.assert_allclose(table["maturity"], friday["maturity"] - hours / 24 / 365)


def test_a_download_on_a_holiday_belongs_to_the_session_before(friday, save):
    table = read_options(save(cboe_text(friday, "April 2, 2021 at 1:00 PM EDT"))).table
    assert set(table["date"]) == {pd.Timestamp("2021-04-01")}


def test_an_exchanges_settlement_price_wins_over_a_stale_close(truth, tidy, assert_recovers):
    names = {"Settle Price": tidy["price"], "No. of contracts": 7, "Underlying Value": truth["underlying"]}
    table = read_options(tidy.drop(columns="price").assign(Close=900.0, **names)).table
    assert_recovers(table)
    assert set(table["volume"]) == {7} and table["underlying"].tolist() == truth["underlying"].tolist()


@pytest.mark.parametrize("column", [{"settle_price": 0}, {"settlement": 20210416}, {"settlement": "PM"}])
def test_a_settlement_column_without_prices_is_no_price(column, tidy, assert_recovers):
    assert_recovers(read_options(tidy.rename(columns={"price": "last"}).assign(**column)).table)


def test_an_older_cboe_download_has_its_terms_in_the_symbols(friday, save):
    title = "SPX (S&P 500 INDEX),2010.5,+7.24,\nMar 12 2021 @ 16:03 ET,\n"
    row = "21 Apr (SPXW2116D{c.strike:.0f}-E),{c.bid},{c.ask},21 Apr (SPXW2116P{c.strike:.0f}-E),{p.bid},{p.ask},"
    april = friday[friday["expiry"] == "2021-04-16"].reset_index(drop=True)
    table = read_options(save(wide_text(title + "Calls,Bid,Ask,Puts,Bid,Ask,", row, april))).table
    names = ["date", "expiry", "type", "strike", "bid", "ask"]
    assert table[names].to_numpy().tolist() == april[names].to_numpy().tolist()
    assert set(table["underlying"]) == {2010.5}


def test_a_folder_of_cboe_downloads(truth, save, tmp_path, assert_recovers):
    for number, (date, quotes) in enumerate(truth.groupby("date")):
        save(cboe_text(quotes, f"{date:%B %d, %Y} at 4:15 PM EST"), f"quotedata ({number}).csv")
    assert_recovers(load(options=tmp_path, select="all").quotes)


def test_a_yfinance_chain_finds_its_date(friday, save, assert_recovers):
    header, row = ",contractSymbol,strike,lastPrice,bid,ask", "{q.Index},{q.symbol},{q.strike},1,{q.bid},{q.ask}"
    plain = long_text(header, row, friday)
    traded = long_text(f"{header},lastTradeDate", row + ",2021-03-12 19:59:01+00:00", friday)
    assert_recovers(read_options(save(traded)).table, friday)
    assert_recovers(read_options(save(plain, "spx_2021-03-12.csv")).table, friday)
    assert_recovers(read_options(save(plain), quote_date="2021-03-12").table, friday)
    with pytest.raises(InputError, match="--quote-date"):
        read_options(save(plain, "named_after_its_expiry_2021-12-17.csv"))


def test_an_unknown_date_column_is_not_overruled_by_the_file_name(tidy, save, assert_recovers):
    path = save(tidy.rename(columns={"date": "Stichtag"}), "export_2021-03-16.csv")
    with pytest.raises(InputError, match="no date column"):
        read_options(path)
    assert_recovers(read_options(path, columns={"date": "Stichtag"}).table)


def test_a_smile_of_bid_and_ask_volatilities_gives_out_of_the_money_options(truth, assert_recovers):
    outside = truth[(truth["type"] == "C") == (truth["strike"] >= truth["forward"])]
    volatility = outside["implied_volatility"]
    smile = outside[["date", "expiry", "strike", "forward"]].assign(Bid=volatility - 0.01, Ask=volatility + 0.01)
    assert_recovers(read_options(smile, rates=0.04).table, outside)


def test_columns_name_the_sides_of_a_wide_layout(truth, save, assert_recovers):
    path = save(wide_text("Date,Expiry,Strike,Kauf,Verkauf", WIDE["prices"][1], truth))
    assert_recovers(read_options(path, columns={"call_price": "Kauf", "put_price": "Verkauf"}).table)


def test_spx_settles_in_the_morning_and_spxw_at_the_close(truth):
    weekly = truth[["date", "symbol", "price"]]
    table = read_options(
        pd.concat([weekly, weekly.assign(symbol=weekly["symbol"].str.replace("SPXW", "SPX   "))])
    ).table
    maturities = {root: rows["maturity"].to_numpy() for root, rows in table.groupby("root", observed=True)}
    np.testing.assert_allclose(maturities["SPXW"], truth["maturity"])
    np.testing.assert_allclose(maturities["SPX"], truth["maturity"] - 6.5 / 24 / 365)


@pytest.mark.parametrize("other", ["NDX", "SX5E"])
def test_several_underlyings_must_be_chosen_between(other, tidy, assert_recovers):
    both = pd.concat([tidy.assign(ticker=other, price=1.0), tidy.assign(ticker="^SPX")])
    with pytest.raises(InputError, match=r"2 underlyings.*--symbol"):
        read_options(both)
    with pytest.raises(InputError, match="nothing on 'RUT'"):
        read_options(both, symbol="RUT")
    reading = read_options(both, symbol="spx")
    assert_recovers(reading.table)
    assert reading.dropped == {"another underlying": len(tidy)}


@pytest.mark.parametrize("column", [{"exercise_style": "A"}, {"ticker": "SPY"}])
def test_american_quotes_get_a_warning(column, tidy):
    with pytest.warns(UserWarning, match="American-style"):
        read_options(tidy.assign(**column))


def test_duplicates_keep_the_latest_and_then_the_most_traded(tidy, assert_recovers):
    tidy = tidy.assign(date=tidy["date"] + pd.Timedelta(hours=16), volume=9)
    earlier = tidy[:3].assign(date=tidy["date"] - pd.Timedelta(hours=1), price=1.0, volume=99)
    rows = pd.concat([tidy, tidy[:2], earlier, tidy[:4].assign(price=500.0, volume=1)])
    reading = read_options(rows.sample(frac=1, random_state=0))
    assert_recovers(reading.table)
    assert reading.dropped == {"duplicate": 2, "superseded by a later quote": 3, "duplicate at another price": 4}


def test_strikes_of_unclear_unit_need_a_setting(tidy):
    small = tidy.assign(strike=tidy["strike"] * 10, price=tidy["price"] / 100)
    with pytest.raises(InputError, match="--unit strike=thousandths"):
        read_options(small)
    assert read_options(small, units={"strike": "thousandths"}).table["strike"].max() == 22


@pytest.mark.parametrize("name", ["date", "expiry", "type", "strike", "price"])
def test_a_missing_column_is_named(name, tidy, save):
    with pytest.raises(InputError, match=f"data.csv has no {name} column"):
        read_options(save(tidy.drop(columns=name)))


def test_an_unknown_type_names_its_line(tidy, save):
    tidy.loc[5, "type"] = "X"
    with pytest.raises(InputError, match="line 7, column 'type': 'X' is not a call or a put"):
        read_options(save(tidy))
