"""However a table was saved, it reads as the clean one does."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesopt.data import files, read_options, read_prices
from bayesopt.models.core.errors import InputError

seeded = settings(
    max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

SPELLINGS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%d %B %Y"),
    *("%b %d, %Y", "%A, %B %d, %Y", "%Y-%m-%dT21:00:00Z", "%Y-%m-%d 00:00:00+09:00", "%m/%d/%Y 4:00 PM"),
    *("serial", "unix"),
)
STYLES = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
        "separator": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]),
        "dates": st.sampled_from(SPELLINGS),
        "case": st.sampled_from([str.lower, str.upper, " {} ".format]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "above": st.sampled_from([[], [["Données du marché"], []], [["Exported", "2024-05-06"], ["Rows", "40"]]]),
        "below": st.sampled_from([[], [[], ["   "]], [["Source: the exchange, as of 2024-05-06"]]]),
        "shuffle": st.integers(0, 99),
    }
)


def saved(table, style):
    def spell(value):
        if isinstance(value, pd.Timestamp):
            counts = {"serial": (value - pd.Timestamp("1899-12-30")).days, "unix": int(value.timestamp())}
            return counts.get(style["dates"]) or value.strftime(style["dates"])
        if isinstance(value, float):
            return f"{value:,}".removesuffix(".0").translate(dict(zip(b".,", style["marks"], strict=True)))
        return value

    table = table.sample(frac=1, random_state=style["shuffle"]).sample(frac=1, axis=1, random_state=style["shuffle"])
    rows = [list(map(spell, row)) for row in table.itertuples(index=False)]
    rows.insert(style["shuffle"], [])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=style["separator"], lineterminator=style["newline"], quoting=style["quoting"])
    writer.writerows([*style["above"], map(style["case"], table.columns), *rows, *style["below"]])
    return text.getvalue().encode(style["encoding"])


@seeded
@given(style=STYLES)
def test_prices_in_any_style(style, closes, save):
    pd.testing.assert_frame_equal(read_prices(save(saved(closes, style))).table, closes, check_exact=True)


@seeded
@given(style=STYLES)
def test_options_in_any_style(style, tidy, save):
    expected = read_options(tidy).table
    pd.testing.assert_frame_equal(read_options(save(saved(tidy, style))).table, expected, check_exact=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@seeded
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 700), st.binary(max_size=2) | st.sampled_from([b",", b'"', b"\n"])), max_size=4
    )
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(edits, closes, tidy, save):
    for read, table in ((read_prices, closes), (read_options, tidy[:18])):
        content = bytearray(table.to_csv(index=False).encode())
        for position, replacement in edits:
            content[position : position + 1] = replacement
        try:
            assert 0 < len(read(save(bytes(content))).table) <= len(table)
        except InputError as error:
            assert "data.csv" in str(error)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_go_by_content(compress, tidy, save, assert_recovers):
    content = compress(tidy.to_csv().encode())
    assert_recovers(read_options(save(content)).table)
    with pytest.raises(InputError, match="damaged or cut short"):
        read_options(save(content[:-30]))


@pytest.mark.parametrize("name", ["table.parquet", "table.xlsx"])
def test_parquet_and_workbooks(name, closes, tidy, tmp_path, assert_recovers):
    path = tmp_path / name

    def write(table):
        return table.to_parquet(path) if name.endswith("parquet") else table.to_excel(path, startrow=2, startcol=1)

    write(closes.set_index("date"))
    pd.testing.assert_frame_equal(read_prices(path).table, closes)
    write(tidy)
    assert_recovers(read_options(path).table)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        read_options(path)


def test_one_file_a_day_in_a_folder_a_glob_a_list_or_an_archive(tidy, save, tmp_path, assert_recovers):
    days = [rows for _, rows in tidy.groupby("date")]
    paths = [
        save(days[0], "days [1]/a.csv"),
        save(days[1].iloc[:, ::-1], "days [1]/b.CSV"),
        save(days[2].drop(columns="date"), "days [1]/chain_20210316.csv"),
    ]
    save("Downloaded for a study.", "days [1]/README.txt")
    with zipfile.ZipFile(tmp_path / "days.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in paths:
            archive.write(path, path.name)
    for source in (paths[0].parent, tmp_path / "days */*.[cC][sS][vV]", paths, tmp_path / "days.zip"):
        assert_recovers(read_options(source).table)


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Цена закрытия"), ("shift_jis", "終値")])
def test_a_legacy_code_page(encoding, name, closes, save):
    path = save(closes.rename(columns={"close": name}).to_csv(index=False).encode(encoding))
    pd.testing.assert_frame_equal(read_prices(path).table, closes)
    assert read_prices(path, encoding=encoding).columns["close"] == name


def test_day_and_month_are_never_guessed(save):
    path = save("date,close\n03/01/2021,1.5\n03/02/2021,1.6\n")
    with pytest.raises(InputError, match=r"line 2, column 'date'.*--date-order dmy"):
        read_prices(path)
    assert read_prices(path, date_order="mdy").table["date"].dt.month.tolist() == [3, 3]


def test_a_lone_mark_is_never_guessed(save):
    path = save("date;close\n2021-03-01;1,234\n2021-03-02;1,250\n")
    with pytest.raises(InputError, match=r"line 2, column 'close'.*--decimal"):
        read_prices(path)
    assert read_prices(path, decimal=",").table["close"].tolist() == [1.234, 1.25]
    assert read_prices(path, decimal=".").table["close"].tolist() == [1234, 1250]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"<!DOCTYPE html><p>Sign in", "not a table"),
        (b"\x89HDF\r\n\x1a\n\0\0\0x" * 9, "not a readable"),
    ],
)
def test_what_is_no_table_is_refused(content, message, save):
    with pytest.raises(InputError, match=message):
        read_prices(save(content))


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="No file matches"):
        read_prices(tmp_path / "absent.csv")


def test_a_compressed_file_that_expands_past_the_limit_is_refused(save):
    block = gzip.compress(b"2021-03-01,2000\n" * 1_000_000)
    with pytest.raises(InputError, match="limit of 50,000,000 rows"):
        read_prices(save(gzip.compress(b"date,close\n") + block * 200))


def test_the_row_limit_covers_every_format_and_all_files_together(closes, save, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_ROWS", 30)
    closes.to_parquet(tmp_path / "closes.parquet")
    halves = [save(closes[:20], "a.csv"), save(closes[20:], "b.csv")]
    for source in (closes, tmp_path / "closes.parquet", halves):
        with pytest.raises(InputError, match="limit of 30 rows"):
            read_prices(source)
