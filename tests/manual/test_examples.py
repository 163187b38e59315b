"""Every example runs: with its fits cut short in `make test`, and as it stands in `make examples`."""

import shutil
import subprocess
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

from bayesopt.cli import main
from bayesopt.estimators.convergence import import_arviz

from .examples import DOCSTRINGS, PAGES, ROOT, needs_own_files, steps
from .shortcuts import cut_short

pytestmark = pytest.mark.filterwarnings("ignore")
WITH_THE_TUTORIALS_FILES = ("tutorial", "results", "desk", "arviz", "papers", "run-file", "api")
LENGTHS = [pytest.param(True, id="short"), pytest.param(False, id="whole", marks=pytest.mark.slow)]


def carry_out(each, monkeypatch, whole=False):
    monkeypatch.setitem(sys.modules, "example", module := types.ModuleType("example"))
    for step in each:
        if whole and '__name__ == "__main__"' in step:  # its worker processes must be able to import it
            Path("script.py").write_text(step)
            subprocess.run([sys.executable, "script.py"], check=True)
        elif isinstance(step, str):
            exec(step, vars(module))
        elif needs_own_files(step):
            main.commands[step[0]].make_context(step[0], step[1:])  # which checks its flags
        else:
            result = CliRunner().invoke(main, step, catch_exceptions=False)
            assert result.exit_code == 0, f"{step}: {result.output}"
    plt.close("all")


@pytest.fixture(scope="module", params=LENGTHS)
def tutorial(request, tmp_path_factory):
    """A folder with the files that several pages take from the tutorial."""
    import_arviz()
    with pytest.MonkeyPatch.context() as monkeypatch:
        if request.param:
            cut_short(monkeypatch)
        monkeypatch.chdir(folder := tmp_path_factory.mktemp("tutorial"))
        carry_out(
            [step for step in steps(ROOT / "docs/tutorial.md") if step[:1] in (["simulate"], ["fit"])], monkeypatch
        )
        yield folder


@pytest.mark.parametrize("page", [page for page in (*PAGES, DOCSTRINGS) if steps(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tutorial, tmp_path, monkeypatch, request):
    if page.stem in WITH_THE_TUTORIALS_FILES:
        shutil.copytree(tutorial, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    if page.stem == "own-model":
        Path("bates.py").write_text(steps(page)[0].partition("\n\n\nmodel =")[0])
    monkeypatch.setattr(sys, "path", sys.path.copy())
    new = [step for step in steps(page) if step[:1] != ["simulate"] or not Path(step[-1]).exists()]
    carry_out(new, monkeypatch, whole=request.node.get_closest_marker("slow") is not None)
