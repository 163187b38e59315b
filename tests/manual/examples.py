"""The examples of the manual: each page's blocks, each notebook's cells, and the public docstrings."""

import doctest
import inspect
import json
import re
import shlex
import textwrap
from pathlib import Path

import bayesopt as bo

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "docs/notebooks").glob("*.ipynb"))]
DOCSTRINGS = ROOT / "docs/api.rst"
_STAND_INS = ("spx.csv", "FILE", "HOST")  # the reader's own


def steps(page):
    """In order: Python as text, and each `bayesopt` command as its arguments."""
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = ("".join(cell["source"]) for cell in json.loads(text)["cells"] if cell["cell_type"] == "code")
        return [code.replace("%matplotlib inline", "") for code in cells]
    if page == DOCSTRINGS:
        return [*_commands(textwrap.dedent(text.partition("code-block:: sh")[2])), *_docstring_examples()]
    blocks = re.findall(r"^```(python|sh|console)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [step for language, code in blocks for step in ([code] if language == "python" else _commands(code))]


def needs_own_files(command):
    return any(mark in word for word in command for mark in _STAND_INS)


def _commands(code):
    lines = (line.strip().removeprefix("$ ") for line in code.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("bayesopt ")]


def _docstring_examples():
    public = [getattr(module, name) for module in (bo, bo.models, bo.contagion) for name in module.__all__]
    documented = dict.fromkeys([*filter(inspect.isfunction, public), bo.Run.to_arviz])
    examples = (doctest.DocTestParser().get_examples(each.__doc__) for each in documented)
    return ["import bayesopt as bo", *("".join(line.source for line in lines) for lines in examples if lines)]
