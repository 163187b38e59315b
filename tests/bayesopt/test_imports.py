"""Starting is quick because nothing heavy is imported, which unlike a timing can be tested exactly."""

import os
import shutil
import subprocess
import sys

import pytest

import bayesopt as bo


def imported_by(*arguments):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    return {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    modules = imported_by("-m", "bayesopt", *arguments)
    assert {"bayesopt", "click"} <= modules
    assert not modules & {"numpy", "pandas", "numba", "scipy", "xarray", "rich"}


def test_a_quiet_fit_of_fixed_length_needs_neither_arviz_nor_matplotlib(finished_file):
    modules = imported_by(
        "-c",
        "import bayesopt as bo; m = bo.models.SV(); data = m.simulate(m.example, days=5, options=False);"
        "bo.fit(m, data, draws=101, warmup=20, particles=64, progress=False).posterior",
    )
    assert "numba" in modules
    assert not {module.partition(".")[0] for module in modules} & {"arviz", "matplotlib"}


def test_every_public_name_resolves():
    assert all(getattr(bo, name) for name in dir(bo))
    with pytest.raises(AttributeError, match="fitt"):
        _ = bo.fitt


def test_a_type_checker_refuses_a_misspelt_name(tmp_path):
    (script := tmp_path / "user.py").write_text("import bayesopt as bo\nbo.fit, bo.data, bo.__version__\nbo.fitt\n")
    (package := tmp_path / "bayesopt").mkdir()
    shutil.copy(bo.__file__, package)  # alone, since the rest is slow to check
    (package / "data.py").touch()
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--ignore-missing-imports", script.name]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert found.count("error:") == 1 and 'no attribute "fitt"' in found


def test_a_checkout_without_symbolic_links_imports(tmp_path):
    for name in ("bayesopt", "models", "samplers"):
        (tmp_path / name).mkdir()
    shutil.copy(bo.__file__, tmp_path / "bayesopt")
    for name in ("models", "samplers"):
        (tmp_path / "bayesopt" / name).write_text(f"../{name}")  # as git writes a link there
        (tmp_path / name / "__init__.py").write_text("print(__name__)")
    command = [sys.executable, "-S", "-c", "import bayesopt.models, bayesopt.samplers"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["bayesopt.models", "bayesopt.samplers"]


@pytest.mark.slow
def test_arviz_is_imported_without_a_writable_home(tmp_path):
    (blocked := tmp_path / "file").touch()  # nothing can be made beneath a file, even by root
    environment = os.environ | {"HOME": str(blocked / "home"), "XDG_CACHE_HOME": str(blocked / "cache")}
    code = "from bayesopt.estimators.convergence import import_arviz; print(import_arviz().rhat.__name__)"
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout == "rhat\n", done.stderr
