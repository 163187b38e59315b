"""The public interface as plain data. `python -m tests.released.surface` records it, once it is released."""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path
from typing import get_type_hints

import click

import bayesopt as bo

RECORD = Path(__file__).with_name("surface.json")
PACKAGES = ("", ".answers", ".contagion", ".data", ".markets", ".models", ".models.contagion", ".models.likelihood")
MODULES = [f"bayesopt{path}" for path in (*PACKAGES, ".pages", ".pages.kalman", ".samplers")]
ELSEWHERE = ["bayesopt.cli:main", "bayesopt.comparison:ComparisonWarning", "bayesopt.fitting:ConvergenceWarning"]
ELSEWHERE += ["bayesopt.data.aliases:ALIASES", "bayesopt.runfile.layout:FORMAT_VERSION"]


def resolve(path):
    """`module:name`, or `module:function->` for the class of what the function returns."""
    module, _, name = path.removesuffix("->").partition(":")
    found = import_module(module)
    for part in name.split("."):
        found = getattr(found, part)
    if not path.endswith("->"):
        return found
    returned = get_type_hints(getattr(found, "fget", found))["return"]
    return getattr(returned, "__args__", [returned])[0]


def arguments(function):
    """Each as `name`, `name=default`, `*name` or `**name`, with `*` before those that are given by keyword alone."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    listed = [str(each) for each in bare if each.kind != each.KEYWORD_ONLY and each.name != "self"]
    keywords = [str(each) for each in bare if each.kind == each.KEYWORD_ONLY]
    return ", ".join([*listed, *["*"] * bool(keywords), *keywords])


def members(kind):
    """A method's arguments, and None for an attribute. Those of Python's own classes are left out."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bayesopt")]
    names = {name for base in ours for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    public = sorted(name for name in names if not name.startswith("_"))
    return {n: arguments(getattr(kind, n)) if callable(getattr(kind, n, None)) else None for n in public}


def describe(item, constructed=True):
    if isinstance(item, click.Command):
        return {"commands": commands(item)}
    if inspect.isclass(item):
        own = dataclasses.is_dataclass(item) or inspect.isfunction(item.__init__)
        made = {"arguments": arguments(item.__init__)} if own and constructed else {}
        bases = [base.__name__ for base in item.__mro__[1:] if issubclass(base, BaseException)]
        return made | {"members": members(item), "caught_as": bases}
    return {"arguments": arguments(item)} if inspect.isfunction(item) else {}


def commands(command, name="bayesopt"):
    """By command, each flag or argument with what it takes."""
    found = {name: {}}
    for place, each in enumerate(command.params):
        info = each.to_info_dict()
        default = info["default"] if isinstance(info["default"], str | int | float | tuple) else None
        keys = each.opts + each.secondary_opts if isinstance(each, click.Option) else [f"argument {place + 1}"]
        takes = f"{info['type']['name']}{' repeated' * each.multiple}, {'required' if each.required else default}"
        found[name] |= dict.fromkeys(keys, "switch" if info.get("is_flag") else takes)
    for word, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{name} {word}")
    return found


def model_surface(model):
    """What a script reads from an instance: its attributes, its parameters in order and their default priors."""
    attributes = sorted(name for name in vars(model) if not name.startswith("_"))
    return {"attributes": attributes, "parameters": {each.name: str(each.prior) for each in model.parameters}}


def shipped_models():
    classes = [getattr(bo.models, name) for name in bo.models.__all__]
    return [
        kind for kind in classes if inspect.isclass(kind) and hasattr(kind, "simulate") and kind.__name__ != "Model"
    ]


def surface():
    paths = [f"{module}:{name}" for module in MODULES for name in import_module(module).__all__] + ELSEWHERE
    returned = ["sample", "calibrate", "models.check_model", "Run.estimate"]
    names = {path: describe(resolve(path), constructed=not path.endswith(":Study")) for path in paths}
    names |= {f"bayesopt:{name}->": describe(resolve(f"bayesopt:{name}->"), constructed=False) for name in returned}
    return {"names": names, "models": {kind.__name__: model_surface(kind()) for kind in shipped_models()}}


if __name__ == "__main__":
    RECORD.write_text(json.dumps(surface(), indent=1) + "\n")
