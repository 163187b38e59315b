"""The check of the structure, which `make lint` runs, finds each kind of fault."""

import runpy
from pathlib import Path

import pytest

faults = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "check_imports.py"))["faults"]

PACKAGES = ["bayesopt.cli", "bayesopt.data", "bayesopt.runfile", "bayesopt.models.core", "bayesopt.models.affine"]
SOUND = {
    "pyproject.toml": f"[tool.setuptools]\npackages = {PACKAGES}",
    "models/core/a.py": "class A:\n    def _own(self):\n        return A()._own()",
    "models/affine/b.py": "from ..core.a import A",
    "bayesopt/data/c.py": "from ..models.affine import b",
    "bayesopt/runfile/d.py": "",
    "bayesopt/cli/e.py": "from ..data import c",
}


@pytest.mark.parametrize(
    ("file", "text", "complaint"),
    [
        ("models/core/f.py", "from .a import A", None),
        ("models/core/f.py", "def later():\n    from ..affine import b", "core may not import affine"),
        ("bayesopt/runfile/d.py", "from ..data.c import b", "runfile may not import data"),
        ("models/affine/f.py", "from ...runfile import d", "nothing of ours outside itself"),
        ("bayesopt/data/c.py", "from . import c", "in a circle"),
        ("bayesopt/cli/f.py", "from ..data.gone import c", "no module bayesopt.data.gone"),
        ("runs/f.py", "from bayesopt.data import c", "runs/ may import only"),
        ("tests/f.py", "import models.core", "import bayesopt.models"),
        ("models/affine/f.py", "def use(a):\n    a._own()", "_own is private"),
        ("models/affine/f.py", "from ..core.a import _A", "_A is private"),
        ("bayesopt/cli/f.py", "class A: ...", "has a class A too"),
        ("bayesopt/pages/f.py", "", "add bayesopt.pages to the packages"),
        ("bayesopt/new/f.py", "", "give new a layer"),
    ],
)
def test_a_fault_is_named(tmp_path, file, text, complaint):
    for name, content in (SOUND | {file: text}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    found = faults(tmp_path)
    assert complaint in found[0] if complaint else found == []
