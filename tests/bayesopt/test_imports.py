"""Starting is quick because nothing heavy is imported, which unlike a timing can be tested exactly."""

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
