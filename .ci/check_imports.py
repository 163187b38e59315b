"""Check the directions of imports between the folders, and that the package list is complete."""

import ast
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
PUBLIC = ("bayesopt", "bayesopt.models")


def imports(path: Path) -> Iterator[tuple[int, int, str]]:
    """The line, the number of leading dots and the module of each import."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, 0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.lineno, node.level, node.module or ""


def faults() -> Iterator[str]:
    for folder in ("models", "samplers", "bayesopt", "runs", "benchmarks", "tests"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            name = path.relative_to(ROOT)
            if "output" in name.parts:
                continue
            for line, dots, module in imports(path):
                top = "" if dots else module.partition(".")[0]
                if top in ("models", "samplers"):
                    yield f"{name}:{line}: import bayesopt.{top}; no package named {top} is installed"
                elif folder in ("models", "samplers") and (top == "bayesopt" or dots >= len(name.parts)):
                    yield f"{name}:{line}: {folder}/ may import nothing of ours outside itself"
                elif folder == "runs" and top == "bayesopt" and module not in PUBLIC:
                    yield f"{name}:{line}: runs/ may import only {' and '.join(PUBLIC)}"
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    for folder, prefix in (("bayesopt", ()), ("models", ("bayesopt",)), ("samplers", ("bayesopt",))):
        for path in (ROOT / folder).rglob("__init__.py"):
            if (package := ".".join((*prefix, *path.parent.relative_to(ROOT).parts))) not in listed:
                yield f"pyproject.toml: add {package} to the packages, or wheels will lack it"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or print("Import directions are right."))
