"""Check the structure of docs/architecture.md: the layers, no circle of imports, and no use of another's privates."""

import ast
import sys
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

# From the bottom up. A file imports from its own folder and from lower layers. Files at a package's root, other than
# those listed, only forward names, and lie above all its layers.
LAYERS = {
    "samplers": ["core", "optimise proposals surrogate", "moves", "mcmc"],
    "models": [
        "core",
        "affine",
        "pricing",
        "smiles simulation filters",
        "filters/one_factor filters/multi_factor filters/kalman",
        "filters/mixture",
        "likelihoods",
        "model.py",
        "families contagion",
        "objectives checking",
    ],
    "bayesopt": [
        "data runfile parallel",
        "data/markets estimators",
        "results",
        "fitting analysis",
        "contagion",
        "pages",
        "cli",
    ],
}
PUBLIC = ("bayesopt", "bayesopt.models")
NAMED_TUPLE = ("_replace", "_asdict", "_fields")  # public, despite their looks


@dataclass(frozen=True)
class Source:
    path: Path
    tree: ast.Module

    @property
    def top(self) -> str:
        return self.path.parts[0]

    @property
    def package(self) -> tuple[str, ...]:
        return ("bayesopt",) * (self.top in ("models", "samplers")) + self.path.parent.parts

    @property
    def module(self) -> str:
        return ".".join((*self.package, self.path.stem)).removesuffix(".__init__")

    @property
    def place(self) -> str:
        """Its folder within its package, or at the root its own name."""
        return "/".join(self.path.parts[1:-1]) or self.path.name

    @property
    def layer(self) -> int | None:
        layers = LAYERS[self.top]
        at_root = len(layers) if len(self.path.parts) == 2 else None
        return next((number for number, places in enumerate(layers) if self.place in places.split()), at_root)

    def imports(self) -> Iterator[tuple[int, str, str]]:
        """The line, the module and the name taken from it. Imports within functions count, as do those for typing."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Import):
                yield from ((node.lineno, alias.name, "") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = self.package[: max(len(self.package) + 1 - node.level, 0)] if node.level else ()
                module = ".".join(filter(None, (*base, node.module)))
                yield from ((node.lineno, module, alias.name) for alias in node.names)


def read_sources(root: Path) -> list[Source]:
    paths = (path for top in (*LAYERS, "runs", "benchmarks", "tests") for path in sorted((root / top).rglob("*.py")))
    ours = (path for path in paths if "output" not in path.relative_to(root).parts)
    return [Source(path.relative_to(root), ast.parse(path.read_text(encoding="utf-8"))) for path in ours]


def import_faults(sources: list[Source]) -> Iterator[str]:
    ours = {source.module: source for source in sources if source.top in LAYERS}
    needs: dict[str, set[str]] = {module: set() for module in ours}
    for source in sources:
        for line, module, name in source.imports():
            target = ours.get(f"{module}.{name}", ours.get(module))
            if fault := _import_fault(source, module, target):
                yield f"{source.path}:{line}: {fault}"
            if target and source.module in needs:
                needs[source.module].add(target.module)
    yield from _circles(needs)


def _import_fault(source: Source, module: str, target: Source | None) -> str | None:
    top = module.partition(".")[0]
    if top in ("models", "samplers"):
        return f"import bayesopt.{top}; no package named {top} is installed"
    if target is None:
        return f"there is no module {module}" if top == "bayesopt" else None
    if source.top == "runs" and module not in PUBLIC:
        return f"runs/ may import only {' and '.join(PUBLIC)}"
    if source.top in ("models", "samplers") and target.top != source.top:
        return f"{source.top}/ may import nothing of ours outside itself"
    if source.top != target.top or source.place == target.place or source.layer is None or target.layer is None:
        return None
    return (
        None if target.layer < source.layer else f"{source.place} may not import {target.place}, which is not below it"
    )


def _circles(needs: Mapping[str, set[str]]) -> Iterator[str]:
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        yield f"These import each other in a circle: {' <- '.join(error.args[1])}"


def privacy_faults(source: Source) -> Iterator[str]:
    """A name with a leading underscore is used only in the file that defines it."""
    nodes = list(ast.walk(source.tree))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    for node in nodes:
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            own.add(node.id if isinstance(node, ast.Name) else node.attr * (ast.unparse(node.value) == "self"))
    uses = [(node.lineno, node.attr) for node in nodes if isinstance(node, ast.Attribute) and node.attr not in own]
    for line, name in (*uses, *((line, name) for line, _, name in source.imports())):
        if name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE:
            yield f"{source.path}:{line}: {name} is private to another file"


def naming_faults(sources: list[Source], packages: list[str]) -> Iterator[str]:
    homes: dict[str, Path] = {}
    for source in sources:
        if source.layer is None:
            yield f"{source.path}: give {source.place} a layer in {Path(__file__).name}"
        if ".".join(source.package) not in packages:
            yield f"pyproject.toml: add {'.'.join(source.package)} to the packages, or wheels will lack it"
        for node in ast.walk(source.tree):
            if isinstance(node, ast.ClassDef) and homes.setdefault(node.name.strip("_"), source.path) != source.path:
                yield f"{source.path}:{node.lineno}: {homes[node.name.strip('_')]} has a class {node.name} too"


def faults(root: Path) -> list[str]:
    sources = read_sources(root)
    packages = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [*import_faults(sources), *naming_faults([each for each in sources if each.top in LAYERS], packages)]
    found += [fault for source in sources if source.top != "tests" for fault in privacy_faults(source)]
    return list(dict.fromkeys(found))


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(__file__).parents[1])) or print("The structure is right."))
