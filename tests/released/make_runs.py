"""Write an unfinished run file for each stage of each case that has none: `python -m tests.released.make_runs`.

The committed files stand for those that users already have, so they are never written again.
"""

import lzma
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

from bayesopt.runfile.layout import to_bytes
from bayesopt.runfile.writer import Writer

from .cases import CASES

FOLDER = Path(__file__).with_name("runs")


def checkpoints(case):
    """The record before every step, and last as an interruption of the final sums would leave it."""
    records = []
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Writer, "due", True),
        mock.patch.object(Writer, "save", lambda _, record: records.append(record)),
    ):
        case.fit(case.simulate(case.model), Path(folder, "run.h5"))
    return [*records[:-1], replace(records[-1], finished=False, estimate=None, warnings=(), adjusted={})]


def at_stage(records, stage, ending):
    """Late in a stage, when its state has the most parts."""
    if stage == "sampling":
        return next(record for record in records if len(record.kept) == 4)
    if stage == "warmup":
        return [record for record in records if not record.kept][-4]
    if ending is None:
        return records[0]
    first = next(at for at, record in enumerate(records) if any(name.endswith(ending) for name in record.state))
    following = records[first + 1 : first + 2]
    return next((each for each in following if each.state.keys() == records[first].state.keys()), records[first])


if __name__ == "__main__":
    for name, case in CASES.items():
        paths = {stage: FOLDER / f"{name}-{stage}.h5.xz" for stage in case.stages}
        if missing := [stage for stage, path in paths.items() if not path.exists()]:
            records = checkpoints(case)
            for stage in missing:
                paths[stage].write_bytes(lzma.compress(to_bytes(at_stage(records, stage, case.stages[stage]))))
