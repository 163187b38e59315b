"""A model as a run file describes it, and the model that a description stands for."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..models import Model
from ..models.affine.dynamics import EULER
from ..models.core.errors import InputError
from ..models.core.given_priors import has_text
from ..models.core.prior_sets import FIRST_WEAK, PAPER, WEAK
from ..models.families.catalogue import MODELS, SHIPPED_NAMES
from ..models.model import with_default_step, with_prior_set
from ..models.objectives.posterior import Posterior
from .matching import recipe_differences
from .record import Record


def model_fields(model: Model) -> dict[str, Any]:
    """The fields of a `Recipe` that describe the model."""
    key = next((key for key, kind in MODELS.items() if kind is type(model)), None)
    key = key if all(map(has_text, model.priors.values())) else None
    return {"model": model.name, "catalogue_key": key, "model_settings": as_stored(model.settings)}


def as_fitted(model: Model, method: str, begun: Record | None) -> Model:
    """The model with the defaults that its arguments mean for this method, or meant when the run was `begun`.

    Maximum likelihood takes only ranges from the priors, and those of the paper's are finite.
    """
    model = _with_step_of(begun, model) if begun else model
    if begun and begun.early_defaults:
        return with_prior_set(model, {None: PAPER, WEAK: FIRST_WEAK})
    return with_prior_set(model, {None: PAPER}) if method == "ml" else model


def model_for(record: Record, given: Model | None, where: object, verb: str = "read") -> Model:
    """The model of the run in `where`: the one `given` if it matches, else the catalogue's."""
    recipe = record.recipe
    if given is not None:
        require_model(given)
        given = as_fitted(given, recipe.method, record)
        if differences := list(recipe_differences(recipe, replace(recipe, **model_fields(given)))):
            raise InputError(f"{where} holds a different model: {'; '.join(differences)}. Pass the one it began with.")
        return given
    if recipe.catalogue_key is None:
        flag = f", or --model FILE.py:{recipe.model} in a command" * (recipe.model not in SHIPPED_NAMES)
        raise InputError(
            f"{where} holds a run of your own model or prior ({recipe.model}), and a run file holds no code. "
            f"Pass the model again: bayesopt.{verb}(path, model=...){flag}."
        )
    if recipe.catalogue_key not in MODELS:
        raise InputError(f"{where} holds a run of {recipe.model}, which this bayesopt lacks. Upgrade bayesopt.")
    return _with_step_of(record, MODELS[recipe.catalogue_key](**recipe.model_settings))


def posterior_of(record: Record, model: Model, flat: bool = False) -> Posterior:
    """As it was when the run began."""
    return Posterior(model, record.data, record.recipe.filter, record.recipe.particles, flat, *record.as_begun)


def _with_step_of(record: Record, model: Model) -> Model:
    """A recipe that names no step began when Euler's was its model's default."""
    return model if "step" in record.recipe.model_settings else with_default_step(model, EULER)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"The model must be an instance, such as bayesopt.models.SV(), not {model!r}.")


def as_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as they come back from a file, so that the two compare equal."""
    return json.loads(json.dumps(settings, default=_plain))


def _plain(setting: object) -> object:
    if isinstance(setting, np.ndarray | np.generic | range):
        return np.asarray(setting).tolist()
    raise InputError(f"A run file cannot hold the setting {setting!r}. Use numbers, text, and lists of them.")
