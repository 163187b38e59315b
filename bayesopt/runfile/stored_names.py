"""The names under which a recipe, a goal and a mode are stored. `Run.settings` shows a recipe's.

They never change, though the names in the code may. A field that is added needs a default that means what older files
meant. The names within the sampler's state are in `samplers/core/stored_names.py`, and `layout` spells out the groups.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, TypeVar

from ..samplers.core.stored_names import stored_fields
from .record import FoundMode, Goal, Recipe

Documented = TypeVar("Documented", Recipe, Goal, FoundMode)

FIELDS = {
    "Recipe": "model catalogue_key model_settings filter particles sampler sampler_settings seed method start",
    "Goal": "draws until_converged",
    "FoundMode": "values log_density weight",
}


def as_document(value: Recipe | Goal | FoundMode) -> dict[str, Any]:
    stored = stored_fields(type(value), FIELDS)
    return {stored[field]: content for field, content in asdict(value).items()}


def from_document(kind: type[Documented], document: Mapping[str, Any]) -> Documented:
    field_of = {stored: field for field, stored in stored_fields(kind, FIELDS).items()}
    return kind(**{field_of[stored]: content for stored, content in document.items()})
