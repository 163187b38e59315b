"""Showing how a fit is going: a bar in a terminal or a notebook, and anywhere else plain lines on standard error."""

import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as RichProgress

from ..estimators.base import Progress
from ..estimators.catalogue import estimator_of
from ..estimators.convergence import Diagnosis, next_check
from ..models.core import views
from ..results.summary import subject
from ..runfile.record import Record
from ..samplers.core.protocols import Step

_PHASES = {"search": "mode search", "tune": "tuning", "warmup": "warm-up", "sample": "sampling"}
_TYPICAL_DRAWS = 1000  # stands in for the draws needed until the first check
_TYPICAL_CHAINS = 10
_RECENT_STEPS = 100


class _Display(Progress):
    """Works out the phase, time left, acceptance and worst R-hat; a subclass shows them."""

    visible = True
    interval: float  # seconds between updates

    def __init__(self, record: Record) -> None:
        self._goal = record.goal
        self._phases = _PHASES if estimator_of(record).samples_posterior else _PHASES | {"tune": "refining"}
        self._draws = len(record.kept)
        self._phase = ""
        self._recent: deque[tuple[Step, float]] = deque(maxlen=_RECENT_STEPS)
        self._diagnosis: Diagnosis | None = None
        self._begun = time.monotonic() - sum(record.seconds.values())
        self._shown_at = 0.0

    def stepped(self, step: Step, seconds: float) -> None:
        self._draws += step.phase == "sample"
        new_phase = step.phase != self._phase
        if new_phase:
            if self._phase != "warmup":  # phases differ in cost, but sampling costs what warm-up did
                self._recent.clear()
            self._phase = step.phase
        self._recent.append((step, seconds))
        if new_phase or time.monotonic() - self._shown_at >= self.interval:
            self._shown_at = time.monotonic()
            left = self._seconds_left(step)
            self.show(
                self._phases[step.phase], None if left is None else self._spent / (self._spent + left), self._text(left)
            )

    def diagnosed(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis

    def still_searching(self) -> None:
        self.stepped(Step("search", 0, 0), 0.0)

    def show(self, phase: str, fraction: float | None, details: str) -> None:
        raise NotImplementedError

    @property
    def _spent(self) -> float:
        return time.monotonic() - self._begun

    def _draws_expected(self) -> float:
        if not self._goal.until_converged:
            return self._goal.draws
        needed = self._diagnosis.draws_needed if self._diagnosis else _TYPICAL_DRAWS
        return min(self._goal.draws, max(needed, next_check(self._draws)))

    def _seconds_left(self, step: Step) -> float | None:
        timed = list(self._recent)[1:]  # a phase's first step may have compiled
        evaluations = sum(done.evaluations for done, _ in timed)
        if not evaluations:
            return None
        per_draw = _TYPICAL_CHAINS if step.positions is None else evaluations / len(timed)
        to_do = step.evaluations_left + per_draw * (self._draws_expected() - self._draws)
        return to_do * sum(seconds for _, seconds in timed) / evaluations

    def _text(self, left: float | None) -> str:
        parts = [f"draw {self._draws:,}"] if self._draws else []
        if rates := [
            step.stats["accepted"].mean() for step, _ in self._recent if step.stats and "accepted" in step.stats
        ]:
            parts.append(f"accept {sum(rates) / len(rates):.0%}")
        if self._diagnosis:
            parts.append(f"R-hat {self._diagnosis.r_hat.max():.3f}")
        if left is not None:
            parts.append(f"~{_clock(left)} left")
        return ", ".join(parts)


class _Lines(_Display):
    interval = 30.0

    def show(self, phase: str, fraction: float | None, details: str) -> None:
        say(f"[{_clock(self._spent)}] {phase}: {details}".removesuffix(": "))


class _Bar(_Display):
    interval = 0.2

    def __init__(self, record: Record, console: Console) -> None:
        super().__init__(record)
        self.display = RichProgress(
            TextColumn("{task.description:<11}"),
            BarColumn(bar_width=14),
            TextColumn("{task.fields[details]}"),
            console=console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self.display.add_task("starting", total=None, details="a first run compiles, once")

    def show(self, phase: str, fraction: float | None, details: str) -> None:
        self.display.update(
            self._task, description=phase, total=1.0 if fraction else None, completed=fraction, details=details
        )


class _NotebookBar(_Display):
    """Plain HTML that is replaced in place, which needs no widgets."""

    interval = 0.5

    def __init__(self, record: Record, title: str) -> None:
        super().__init__(record)
        self._title, self._html = title, import_module("IPython.display").HTML
        self._handle = import_module("IPython.display").display(self._html(""), display_id=True)
        self.show("starting", None, "a first run compiles, once")

    def show(self, phase: str, fraction: float | None, details: str) -> None:
        bar = f"<progress{f' value={fraction:.3f}' if fraction else ''}></progress>"
        self._handle.update(self._html(views.view(self._title, f"{bar} {phase}: {details}")))

    def close(self) -> None:
        self._handle.update(self._html(views.view(self._title, f"Time spent: {_clock(self._spent)}")))


@contextmanager
def showing_progress(record: Record, visible: bool) -> Iterator[Progress]:
    if not visible:
        yield Progress()
        return
    title = f"{'Continuing to fit' if record.evaluations else 'Fitting'} {subject(record)}."
    if (console := Console(stderr=True)).is_jupyter:
        with closing(_NotebookBar(record, title)) as shown:
            yield shown
        return
    say(title)
    if console.is_interactive:
        bar = _Bar(record, console)
        with bar.display:
            yield bar
    else:
        yield _Lines(record)


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
