import csv
import io
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.models import SV, Parameter, Uniform
from bayesopt.pages import estimates, findings, spreadsheets
from bayesopt.pages.section import Section
from bayesopt.runfile.record import Estimate, Trace

MARKUP = '"><script>alert(1)<b>{{ 7*7 }}'
FORMULA = r"=SUM(A1) $\frac$ <i>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def own_model():
    parameters = (*SV.parameters, Parameter(FORMULA, Uniform(0, 2), 1.0))
    return type(MARKUP, (SV,), {"parameters": parameters})(fixed={"kappa": 3.0, "theta": 0.04, "eta_v": 1.0})


@pytest.fixture(scope="module")
def written(run_at, own_model, tmp_path_factory):
    """The report of a user's model, with markup or a formula wherever a user can put text."""
    folder, data = tmp_path_factory.mktemp("report"), own_model.simulate(own_model.example, 45, maturities=[60])
    data = replace(data, notes=(f"{MARKUP}.csv is read in percent.",), dropped={MARKUP: 3})
    path = folder / "&amp; run.h5"
    run_at(own_model, own_model.example, data, spread=0.01, path=path, warnings=(MARKUP,))
    return path, bo.report(path, model=own_model, tables=folder / "tables", draws=4)


@pytest.fixture
def unfinished(run_at, market, tmp_path):
    run_at(*market, spread=0.01, path=tmp_path / "run.h5", kept=Trace(), finished=False)
    return tmp_path / "run.h5"


def test_the_page_opens_with_the_verdict_and_has_every_part(written):
    path, page = written[0], Page(written[1])
    parts = [
        bo.read(path).verdict.partition("\n")[0],
        "Against the priors",
        "Traces",
        "Volatility averages",
        "equity premium",
    ]
    parts += ["Quotes as dots", "Residual tests", "tri-power", "Forecast, in percent", "Cleaning"]
    assert not [part for part in parts if part not in page.text]
    assert page.text.index(parts[0]) < page.text.index("Estimates")


def test_an_estimates_premium_has_the_error_of_its_parameters(run_at, returns):
    """SV's is `eta_s` times the variance, so it has the t-statistic of `eta_s` when all else is known."""
    model = SV(fixed={name: value for name, value in SV().example.items() if name != "eta_s"})
    estimate = Estimate({"eta_s": 2.5}, np.array([[5.0**2]]), 0.0, "guess")
    study = bo.study(run_at(model, model.example, returns, estimate=estimate))
    text = next(each for each in findings.sections(study) if each.title == "Risk premia").paragraphs[0]
    premium = study.premia()["equity"].mean()
    assert f"averages {premium:.1%} a year, with a standard error of {2 * premium:.1%}." in text


def test_a_value_at_risk_that_fails_its_backtest_is_named(run_at, returns):
    too_calm = SV().example | {"theta": 0.002, "sigma": 0.02}
    found = (findings.sections(bo.study(run_at(SV(), params, returns))) for params in (SV().example, too_calm))
    sound, wrong = (next(each for each in page if each.title == "Residual checks").paragraphs[1] for page in found)
    assert "the 99% value at risk is too low" in wrong and "value at risk" not in sound


def test_a_jump_that_the_return_does_not_show_is_called_misfit(run_at, market):
    model, params, data = market
    study, day = bo.study(run_at(model, params, data)), data.dates[5]
    for change, flagged in ((-0.11, False), (-0.02, True), (0.1, True)):
        jumps = pd.DataFrame({"return": change, "probability": 1.0, "return_jump": -0.13, "variance_jump": 0}, [day])
        study.jumps = lambda smoothed=True, jumps=jumps: jumps
        assert (f"On {day:%Y-%m-%d} the return" in next(findings.sections(study)).paragraphs[-1]) == flagged


def test_the_page_needs_nothing_outside_itself(written):
    links = [each[name] for _, each in Page(written[1]).tags for name in ("src", "href") if name in each]
    assert sum(link.startswith("data:image/png") for link in links) >= 10
    assert all(link.startswith(("data:image/png", "#")) for link in links)


def test_markup_stays_text(written):
    page = Page(written[1])
    assert not {"script", "b", "i"} & {tag for tag, _ in page.tags}
    assert page.text.count(MARKUP) >= 6
    assert FORMULA in page.text
    assert "&amp; run.h5" in page.text


def test_exported_tables_keep_their_numbers_and_hold_no_formula(written):
    folder = written[0].parent / "tables"
    estimates = pd.read_csv(folder / "estimates.csv", index_col="parameter")
    assert estimates.loc["rho", "mean"] == pytest.approx(bo.read(written[0]).posterior["rho"].mean(), rel=1e-12)
    assert f"'{FORMULA}" in estimates.index
    assert len(pd.read_csv(folder / "states-smoothed.csv")) == 46
    assert len(pd.read_csv(folder / "index-option-quotes.csv")) == len(bo.read(written[0]).data.quotes)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@A1", "\t=A1", "\r=A1", " =A1", "a;=A1", 'a;"=A1', "a\n=A1"])
@pytest.mark.parametrize("delimiter", ",;")
def test_no_text_becomes_a_formula(text, delimiter):
    table = pd.DataFrame({text: [text], "kind": pd.Categorical([text])}, pd.Index([text], name=text))
    rows = csv.reader(io.StringIO(spreadsheets.as_csv(table), newline=""), delimiter=delimiter)
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for row in rows for cell in row)


def test_captions_give_safe_and_distinct_file_names():
    tables = dict.fromkeys(["../../x", "Errors, in points", "Errors, in price", "日経"], pd.DataFrame())
    assert list(spreadsheets.named([Section("", tables=tables)])) == ["table", "errors", "errors-2", "table-2"]


def test_without_its_model_a_report_says_what_is_missing(run_at, own_model, tmp_path):
    run_at(own_model, own_model.example, own_model.simulate(own_model.example, 2), path=tmp_path / "run.h5")
    text = Page(bo.report(tmp_path / "run.h5")).text
    assert "Estimated by maximum likelihood" in text
    assert "Pass the model again" in text


def test_a_run_without_draws_has_a_report_that_can_be_renewed(unfinished):
    for _ in range(2):
        result = CliRunner().invoke(main, ["report", str(unfinished)])
        assert result.exit_code == 0
    assert "No draws yet" in result.output
    assert "bayesopt resume" in Page(unfinished.with_suffix(".html")).text


def test_no_file_is_lost(unfinished, tmp_path):
    notes, before = tmp_path / "notes.csv", unfinished.read_bytes()
    notes.write_text("mine")
    for flags, message in [
        (["--out", notes], "not a report"),
        (["--out", unfinished, "--overwrite"], "the run itself"),
        (["--out", tmp_path], "is a directory"),
        (["--out", tmp_path / "absent" / "run.html"], "no directory"),
        (["--tables", tmp_path], "already holds CSV files"),
        (["--tables", notes], "is a file"),
        (["--level", "90"], "between 0 and 1"),
    ]:
        result = CliRunner().invoke(main, ["report", str(unfinished), *map(str, flags)])
        assert (result.exit_code, message in result.output) == (1, True)
    assert sorted(tmp_path.iterdir()) == [notes, unfinished]
    assert (notes.read_text(), unfinished.read_bytes()) == ("mine", before)
    assert bo.report(unfinished, notes, overwrite=True).read_text(encoding="utf-8").startswith("<!doctype html>")


@pytest.mark.parametrize("case", ["one day of quotes", "only a VIX"])
def test_thin_data_get_the_sections_that_they_can_fill(run_at, market, days_of, case):
    model, params, data = market
    if case == "only a VIX":
        seen = {"vix": model.vix(params, {"v": data.states["v"][:12]}), "gaps": [True] * 11, "quotes": data.quotes[:0]}
        data, expected = days_of(data, stop=12, **seen), ["VIX"]
    else:
        data, expected = days_of(data, stop=1), ["Index options"]
    study = bo.study(run_at(model, params | {"sigma_vix": 0.002}, data))
    assert [section.title for section in findings.sections(study)][1:] == expected
    assert all(spreadsheets.as_csv(table) for table in findings.long_tables(study).values())


def test_the_calm_day_is_calm_although_stormy_days_have_more_quotes():
    volatility = pd.Series(np.linspace(0.1, 0.6, 101), pd.bdate_range("2015", periods=101))
    calm, typical, stormy = volatility[findings.telling_days(volatility, (100 * volatility).round())]
    assert calm <= 0.15 and 0.3 < typical < 0.4 and stormy > 0.58


def test_quotes_outside_the_dates_are_not_counted_as_dropped(run_at, panel):
    dropped = {"outside start and end": 900, "VIX options: outside start and end": 50, "no bid": 7}
    dropped["days: no options in spx"] = 2
    section = estimates.data_section(run_at(bo.models.SV(), bo.models.SV().example, replace(panel, dropped=dropped)))
    assert section.tables["Cleaning"]["quotes"].to_dict() == {"kept": len(panel.quotes), "left out: no bid": 7}
    assert "Loading left out 7 quotes." in section.paragraphs
    assert section.tables["Days left out"]["days"].to_dict() == {"no options in spx": 2}
