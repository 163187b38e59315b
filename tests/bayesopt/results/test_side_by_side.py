"""Tables for a paper, and views for a notebook: the numbers are right, and users' text stays text."""

import inspect
import re

import numpy as np
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.models import SV, SVJR, Contagion
from bayesopt.models.core.meanings import meanings_of
from bayesopt.models.families.catalogue import MODELS
from bayesopt.runfile.record import Estimate

HOSTILE = "<b>S&P | 5% \\input{x}_#\n$y$"


@pytest.fixture(scope="module")
def runs(run_at, returns):
    values = {"kappa": 2.3456, "theta": 0.035, "sigma": 0.38, "eta_s": -1e-9}
    estimate = Estimate(
        values, np.diag([0.123, 0.0045, np.nan, 12.0]) ** 2, 123.45, "maximum likelihood", on_bound=("sigma",)
    )
    point = run_at(SV(fixed={"rho": -0.5}), values, returns, estimate=estimate)
    return {HOSTILE: point, "Bates": run_at(SVJR(), SVJR().example, returns, spread=0.02)}


def test_markdown(runs):
    rows = [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in bo.table(runs).splitlines()]
    cells, lam = {row[0]: row[1:] for row in rows}, runs["Bates"].posterior["lam"]
    assert {len(row) for row in rows} == {3}
    assert cells[""][0] == r"\<b\>S\&P \| 5% \\input{x}\_\# \$y\$"
    expected = {"kappa": "2.35 (0.12)", "theta": "0.0350 (0.0045)", "sigma": "0.38 (on bound)", "rho": "-0.5 (fixed)"}
    expected |= {"eta_s": "0 (12)", "lam": "", "Returns": "40", "Log-likelihood": "123.5"}
    assert {name: cells[name][0] for name in expected} == expected
    assert [float(each) for each in re.findall(r"[\d.]+", cells["lam"][1])] == pytest.approx(
        [lam.mean(), lam.std()], abs=0.001
    )


def test_latex(runs):
    lines = bo.table(runs, "latex", digits=1).splitlines()
    escaped = r"\textless{}b\textgreater{}S\&P \textbar{} 5\% \textbackslash{}input\{x\}\_\# \$y\$"
    assert lines[2] == rf" & {escaped} & Bates \\"
    assert lines[4].startswith(r"$\kappa$ & $2.3$ &") and lines[5].startswith(" & (0.1) &")
    assert {len(re.findall(r"(?<!\\)&", line)) for line in lines if line.endswith(r"\\")} == {2}
    assert any(line.startswith(r"$\mu_{\mathrm{s}}$ &  & $-0.0") for line in lines)


def test_the_command(finished_file):
    def table(*flags):
        return CliRunner().invoke(main, ["table", str(finished_file), *flags], catch_exceptions=False).output

    assert table("--label", "a") == bo.table({"a": finished_file})
    assert "| Converged | no |" in table()
    assert "Choose from" in table("--format", "tex") and "one for each" in table("--label", "a", "--label", "b")


def test_views_show_the_facts_and_escape_text(runs, panel):
    run = runs["Bates"]
    assert run.verdict.partition(":")[0] in run._repr_html_() and "sigma_s" in run._repr_html_()
    assert f"<td>{len(panel.quotes)}</td>" in panel._repr_html_()
    assert "greeks" in bo.study(run)._repr_html_()
    assert "fixed at -0.5" in runs[HOSTILE].model._repr_html_()
    noted = bo.MarketData(dates=panel.dates, closes=panel.closes, notes=("<i>",), dropped={"<i>": 1})
    for view in (noted._repr_html_(), Contagion(["<i>"])._repr_html_()):
        assert "<i>" not in view and "&lt;i&gt;" in view


@pytest.mark.parametrize("kind", [*MODELS.values(), Contagion])
def test_a_shipped_model_explains_every_parameter(kind):
    variants = [{"variance": "stochastic"}] if kind is Contagion else [{}]
    variants += [{"kalman": {"external": "h"}}] * (getattr(kind, "default_filter", "") == "kalman")
    for model in (kind(**arguments) for arguments in variants):
        assert all(meanings_of(model.known_parameters, model.meanings).values())
    words = set(re.findall(r"\w+", " ".join(kind().equations)))
    own = [name for name in kind().meanings if name in kind().known_parameters and kind is not Contagion]
    assert set(own) <= words and words


def test_a_subclass_neither_inherits_false_equations_nor_loses_a_method_of_that_name():
    class Jumping(SV):
        parameters = SVJR.parameters

    class Base(SV):
        def equations(self):
            return "mine"

    class Child(Base):
        parameters = SV.parameters

    assert not Jumping().equations
    assert Child(floor=True).equations() == "mine" and "v_floor" in Child(floor=True)._repr_html_()


def test_every_public_function_has_a_readable_signature_a_result_and_an_example():
    functions = [getattr(module, name) for module in (bo, bo.models, bo.contagion) for name in module.__all__]
    for function in filter(inspect.isfunction, functions):
        if function is not bo.contagion.resume_contagion:  # only kept for earlier programs
            assert "Returns:" in function.__doc__ and "Example:" in function.__doc__, function
            assert not re.search(r"numpy\.|bayesopt\.|collections\.", str(inspect.signature(function))), function
    assert "floor" in inspect.signature(bo.models.SVCDEJ).parameters
