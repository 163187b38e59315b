import pytest

from bayesopt.data.markets.ticks import extract_ticks, reference_interval
from bayesopt.data.settings import Settings
from bayesopt.data.sources import read_tables

STEADY = [f"15:03:0{second},Quote,,50,52" for second in range(3)]


@pytest.mark.parametrize(
    ("records", "price", "liquid"),
    [
        ([*STEADY, "15:04:00,Quote,,51,", "15:04:01,Quote,,,54"], 52.5, True),
        (["15:03:00,Trade,49,,", "15:03:01,Trade,49.5,,", *STEADY], 49.5, True),
        ([*STEADY, "15:04:00,Correction,70,,", "15:04:00,Quote,,0,90", "15:04:00,Trade,0,,"], 51, True),
        ([*STEADY, "15:05:01,Quote,,60,62", "15:04:00,Quote,70,50,52"], 51, True),
        (["15:03:00,Quote,,50,", "15:03:11,Quote,,,52"], None, None),
        (["15:03:00,Quote,,50,", "15:03:10,Quote,,,52"], 51, False),
        (["15:03:00,Quote,,50,", "15:03:11,Quote,,,52", "15:03:12,Trade,50.5,,"], 50.5, False),
        (["15:03:00,Quote,,50,56", "15:03:11,Quote,,,52"], 51, False),
        ([*STEADY, "15:03:08,Quote,,,62"], 51, True),
        ([*STEADY, "15:03:07,Quote,,,62"], 56, True),
        ([*STEADY, "15:03:08,Quote,,,58"], 54, True),
    ],
    ids=[
        "last bid and ask",
        "a trade comes first",
        "other messages and zeros",
        "late, or a quote's last price",
        "few and stale",
        "few but fresh",
        "few but traded",
        "few but narrow",
        "an odd spread gives way to the medians",
        "wide but fresh",
        "wide by under 8",
    ],
)
def test_the_filters(records, price, liquid, tmp_path):
    rows = [f"SPXW210416C04000000,2021-03-01 {record}" for record in records]
    other = "SPXW210416P04000000,2021-03-01 15:04:00,Quote,1,1,2"
    (tmp_path / "ticks.csv").write_text("\n".join(["Symbol,Date-Time,Type,Price,Bid Price,Ask Price", *rows, other]))
    (table,), log = read_tables(tmp_path / "ticks.csv", "ticks", Settings())
    quotes = extract_ticks(table, reference_interval(("15:03", "15:05")))
    found = quotes.query("type == 'C'")[["price", "liquid"]].to_numpy().tolist()
    assert found == ([] if price is None else [[price, liquid]])
    assert len(quotes) + sum(log.dropped.values()) == len(records) + 1
