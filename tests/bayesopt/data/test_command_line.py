import click
from click.testing import CliRunner

from bayesopt.cli.data_options import data_options
from bayesopt.cli.inspect import inspect
from bayesopt.models.core.errors import InputError


def test_the_flags_reach_the_loader(closes, tidy, save):
    @click.command()
    @data_options
    @click.option("--seed", type=int)
    def command(load_data, seed):
        return load_data(), seed

    prices, options = save(closes.rename(columns={"close": "PX"}).assign(x=1), "p.csv"), save(tidy, "o.csv")
    flags = ["--column", "close=PX", "--rates", "4%", "--end", "2021-03-15", "--select", "all", "--seed", "3"]
    data, seed = command(["--prices", str(prices), "--options", str(options), *flags], standalone_mode=False)
    assert (len(data.dates), len(data.quotes), data.carry[0], seed) == (11, 108, 0.04, 3)


def test_inspect_tells_the_kinds_apart_and_lists_dropped_rows(closes, tidy, save):
    tidy.loc[3, "price"] = None
    paths = [save(closes, "p.csv"), save(tidy, "o.csv"), save("DATE,DTB3\n2021-03-01,0.05\n", "r.csv")]
    output = CliRunner().invoke(inspect, [*map(str, paths), "--dropped"], catch_exceptions=False).output
    for expected in ("p.csv: prices", "o.csv: option quotes", "r.csv: rates", "o.csv,5,no price"):
        assert expected in output
    assert "Kept 161 rows on 3 dates, 2021-03-12 to 2021-03-16" in output


def test_inspect_goes_on_past_a_bad_file_and_then_fails(closes, save):
    result = CliRunner().invoke(inspect, [str(save("", "empty.csv")), str(save(closes))])
    assert "Kept 40 rows" in result.output
    assert isinstance(result.exception, InputError)
    assert "empty.csv" in str(result.exception)
