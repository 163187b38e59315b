"""A user's model as `file.py:Class`. Code is loaded only from a file that the command names, never from a run file."""

import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module, util
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..models import Model
    from ..results.run import Run

_MODULE = "bayesopt_own_model"

model_option = click.option("--model", metavar="FILE.py:CLASS", help="For a run of a model of your own: its class.")


def model_class(name: str) -> "type[Model]":
    """A shipped model by its name, or the class in a file."""
    from ..models.core.errors import require_known
    from ..models.families.catalogue import MODELS

    if ":" in name or name.lower().endswith(".py"):
        return _class_in_file(name)
    require_known(name.lower(), MODELS, "model")
    return MODELS[name.lower()]


def built(name: str, **arguments: Any) -> "Model":
    return _instance(model_class(name), name, arguments)


def _instance(kind: "type[Model]", name: str, arguments: Mapping[str, Any]) -> "Model":
    """With only the arguments that were given, since a user's class need not take the others."""
    given = {key: value for key, value in arguments.items() if not (value is None or value is False or value == {})}
    if kind.__module__.startswith("bayesopt."):
        return kind(**given)
    with _blamed_on(name):
        return kind(**given)


def model_of(run_file: Path, name: str | None) -> "Model | None":
    """The named class, with the priors and settings that the run gave it."""
    from ..runfile.models import as_stored
    from ..runfile.reader import read_record

    if name is None:
        return None
    recipe, plain = read_record(run_file).recipe, built(name)
    if plain.name != recipe.model:
        return plain  # which the run refuses, naming both
    usual: Mapping[str, Any] = as_stored(plain.settings)
    changed: dict[str, Any] = {key: value for key, value in recipe.model_settings.items() if value != usual.get(key)}
    priors = {key: text for key, text in changed.pop("priors", {}).items() if text != usual["priors"].get(key)}
    return _instance(type(plain), name, changed | {"priors": priors})


def opened(run_file: Path, name: str | None) -> "Run":
    from ..results.run import read

    return read(run_file, model_of(run_file, name))


def _class_in_file(name: str) -> "type[Model]":
    from ..models import Model
    from ..models.core.errors import require_known

    file, _, wanted = name.rpartition(":")
    if not (file.lower().endswith(".py") and wanted):
        raise click.ClickException(f"{name} is not of the form FILE.py:CLASS, as in my_model.py:Bates.")
    path = Path(file).expanduser().resolve()
    if not path.is_file() or not (spec := util.spec_from_file_location(_MODULE, path)) or not spec.loader:
        raise click.ClickException(f"There is no file {file}. Check the path of your model.")
    module = sys.modules[_MODULE] = util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the files that it imports from beside it
    with _blamed_on(name):
        spec.loader.exec_module(module)
    with suppress(ImportError):  # a cluster's workers cannot import the module, so its classes travel whole
        import_module("cloudpickle").register_pickle_by_value(module)
    models = {key: kind for key, kind in vars(module).items() if isinstance(kind, type) and issubclass(kind, Model)}
    models.pop(Model.__name__, None)
    if not models:
        raise click.ClickException(f"{file} defines no subclass of bayesopt.models.Model. See docs/own-model.md.")
    require_known(wanted, models, f"model in {file}:")
    return models[wanted]


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    from ..models.core.errors import InputError

    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise click.ClickException(fault_in_own_model(error) or f"{name} fails: {error}") from error


def fault_in_own_model(error: BaseException) -> str | None:
    """One line for an error that passed through the user's file, with the last place in it."""
    file = getattr(sys.modules.get(_MODULE), "__file__", None)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{file}, line {lines[-1]}: {type(error).__name__}: {error}. Correct the model." if lines else None
