"""`file.py:Class` on the command line."""

import pickle
import sys
from pathlib import Path

import pytest

import bayesopt as bo
from bayesopt.cli.own_model import built
from bayesopt.parallel.remote_jobs import dumps

SOURCE = """
from pathlib import Path
from bayesopt.models import SV

Path("loaded").touch()


class Mine(SV):
    def transition(self, params):
        return super().transition(params)._replace(drift=0.125)


class Faulty(SV):
    def transition(self, params):
        return params.missing
"""


@pytest.fixture(autouse=True)
def files(bayesopt, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("mine.py").write_text(SOURCE)
    bayesopt("simulate sv --days 15 --returns-only --out .")


def test_a_model_is_fitted_resumed_and_reported_only_where_it_is_named(bayesopt):
    settings = "--warmup 20 --particles 64 --workers 1 --fix rho=-0.5 --prior 'kappa=uniform(1, 9)'"
    assert "--model FILE.py:Mine" in bayesopt(f"fit mine.py:Mine --prices prices.csv {settings} --draws 5").stdout
    Path("loaded").unlink()
    assert "--model FILE.py:Mine" in bayesopt("resume run.h5 --draws 8", 1).stderr
    bayesopt("summary run.h5")
    assert not Path("loaded").exists()
    assert "different model" in bayesopt("resume run.h5 --model mine.py:Faulty", 1).stderr
    bayesopt("resume run.h5 --draws 30 --model mine.py:Mine --workers 1")
    assert bo.read("run.h5").posterior["kappa"].shape[1] == 30
    bayesopt("report run.h5 --model mine.py:Mine --draws 2")
    assert "Mine" in bayesopt("compare run.h5 --model mine.py:Mine --evaluations 100 --draws 2").stdout
    page = Path("run.html").read_text()
    assert "d log F = (0.125 " in page and "Left out of this report" not in page


def test_it_can_travel_to_a_process_that_lacks_its_file(monkeypatch):
    parcel = dumps(built("mine.py:Mine"))
    monkeypatch.delitem(sys.modules, "bayesopt_own_model")
    assert pickle.loads(parcel).transition(bo.models.SV().example).drift == 0.125


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("mine.py", None, "FILE.py:CLASS"),
        ("gone.py:Mine", None, "no file gone.py"),
        ("mine.py:Min", None, "Did you mean 'Mine'"),
        ("mine.py:Faulty", None, "mine.py, line 15: AttributeError"),
        ("mine.py:Mine", "x = (", "line 1"),
        ("mine.py:Mine", "\nimport absent_package", "line 2: ModuleNotFoundError"),
        ("mine.py:Mine", "class Mine: ...", "no subclass"),
        ("mine.py:Mine", "from bayesopt.models import Model\nclass Mine(Model): ...", "define `dynamics`"),
    ],
)
def test_a_fault_is_one_line(bayesopt, name, source, cause):
    Path("mine.py").write_text(source or SOURCE)
    assert cause in bayesopt(f"fit {name} --prices prices.csv --quiet", 1).stderr
