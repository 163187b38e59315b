"""The section that states a run's model: its equations, and what each parameter means."""

import pandas as pd

from ..models import Contagion, Model
from ..models.affine.in_words import written_out
from ..models.core.errors import InputError
from ..models.core.meanings import lines_of, meanings_of
from ..models.core.named_values import with_defaults
from ..results.run import Run, record_of
from .section import Section


def section(run: Run) -> Section:
    record = record_of(run)
    try:
        model = Contagion(**record.recipe.model_settings) if record.markets else run.model
    except InputError:
        return Section("The model", ["A run file holds no code, so the equations of this model are not at hand."])
    text = "F is the forward price. Time is in years, so all rates and variances are annual."
    equations = lines_of(model.equations)
    if not equations and isinstance(model, Model) and (record.kept or record.estimate):
        text += " The numbers are those of the typical parameters, under the physical measure."
        equations = tuple(
            written_out(model.checked_dynamics(with_defaults(model, run.typical_params()), neutral=False))
        )
    meanings = pd.Series(meanings_of([*record.names, *record.fixed], model.meanings)).rename_axis("parameter")
    tables = {"Parameters": meanings.to_frame("meaning")} if meanings.astype(bool).any() else {}
    return Section("The model", [text], tables=tables, equations=equations)
