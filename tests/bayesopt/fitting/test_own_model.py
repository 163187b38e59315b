"""The worked example, from a copy outside the package and in a process of its own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesopt as bo

EXAMPLE = Path(__file__).parents[3] / "runs" / "own_model.py"
SHORT_STUDY = """
from pathlib import Path
from mine import ExcitedHeston, study

fixed = {name: value for name, value in ExcitedHeston().example.items() if name not in ("theta", "rho")}
study(Path("out"), ExcitedHeston(fixed=fixed), days=30, draws=12, warmup=20, particles=64, workers=1, progress=False)
"""


@pytest.mark.slow
def test_from_the_definition_to_the_report(tmp_path):
    shutil.copy(EXAMPLE, tmp_path / "mine.py")
    done = subprocess.run(
        [sys.executable, "-c", SHORT_STUDY], cwd=tmp_path, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    assert "No check failed." in done.stdout and "jump_probability" in done.stdout
    calls = [float(word) for word in done.stdout.partition("Calls: [")[2].partition("]")[0].split()]
    assert 100 > calls[0] > 10 > calls[1] > calls[2] > 0
    posterior = bo.read(tmp_path / "out" / "own_model.h5").posterior
    assert posterior["theta"].shape[1] == 12 and posterior["theta"].std() > 0
    page = (tmp_path / "out" / "own_model.html").read_text(encoding="utf-8")
    assert "ExcitedHeston" in page and "Left out of this report" not in page
