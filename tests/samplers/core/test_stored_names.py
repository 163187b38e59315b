from dataclasses import fields, is_dataclass
from typing import get_args, get_type_hints

from bayesopt.samplers.core.stored_names import FIELDS, stored_fields
from bayesopt.samplers.mcmc.base import SamplerState
from bayesopt.samplers.optimise.maximiser import MaximiserState


def saved_classes(kind, within=()):
    if kind in within:
        return set()
    parts = get_type_hints(kind).values() if is_dataclass(kind) else get_args(kind)
    below = {each for part in parts for each in saved_classes(part, (*within, kind))}
    return below | ({kind} if is_dataclass(kind) else set())


def test_each_saved_field_has_a_stored_name_of_its_own():
    classes = saved_classes(SamplerState) | saved_classes(MaximiserState)
    assert sorted(kind.__name__ for kind in classes) == sorted(FIELDS)
    for kind in classes:
        stored = stored_fields(kind)
        assert set(stored) == {field.name for field in fields(kind)}
        assert len(set(stored.values())) == len(stored)
