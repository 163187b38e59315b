"""What every fit that has a run file goes through: claim the file, run the loop, and hand back a `Run`."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from ..data import earlier
from ..data.reading import DataWarning
from ..estimators.base import Estimator
from ..estimators.convergence import ConvergenceWarning
from ..models.core.market_data import MarketData
from ..results.run import Run
from ..results.summary import resume_command
from ..runfile.matching import continuation, data_differences
from ..runfile.reader import as_path, read_record
from ..runfile.record import Record
from ..runfile.writer import Writer, sole_writer
from .loop import Loop
from .progress import say, showing_progress
from .signals import HeldSignals


@contextmanager
def claimed(path: str | os.PathLike[str] | None) -> Iterator[tuple[Writer | None, HeldSignals]]:
    """The file's only writer, with signals held back until that has saved and let go."""
    with HeldSignals() as signals, nullcontext() if path is None else sole_writer(as_path(path)) as writer:
        yield writer, signals


def held_in(path: str | os.PathLike[str] | None) -> Record | None:
    """The run that a file holds already, before the file is claimed. Its release may have had other defaults."""
    if path is None or not os.path.isfile(file := as_path(path)):  # noqa: PTH113, since a bad path is named later
        return None
    return read_record(file)


def as_first_read(data: MarketData, stored: MarketData | None) -> MarketData:
    """A run goes on with its files as its own release read them, although that reading has since been corrected."""
    if stored is None or not (difference := next(data_differences(stored, data), None)):
        return data
    if (released := earlier.as_released(data)) is None or any(data_differences(stored, released)):
        return data
    message = f"This run keeps its files as an earlier release read them: {difference}. For today's, give another path."
    warnings.warn(message, DataWarning, stacklevel=3)
    return released


def begun_earlier(asked: Record, writer: Writer | None) -> Record | None:
    """The run that the file holds already, with the goal that is asked for. Any other run is refused."""
    return continuation(read_record(writer.path), asked, writer.path) if writer and writer.path.exists() else None


def carry_out(
    estimator: Estimator, record: Record, writer: Writer | None, signals: HeldSignals, workers: int, progress: bool
) -> Run:
    path = writer.path if writer else None
    record = estimator.accepted(record, path)
    if not (loop := Loop(estimator, record)).done:
        announce = say if progress else lambda line: None
        with estimator.workers(workers, announce) as map, showing_progress(record, progress) as display:
            record = loop.run(map, writer, signals, display)
    run = Run(record, path, estimator.model)
    if not record.finished and progress and path:
        say(f"Stopped and saved. To go on:\n  {resume_command(record, path)}")
    if estimator.gave_up(record) and not run.converged:
        warnings.warn(run.verdict, ConvergenceWarning, stacklevel=3)
    return run
