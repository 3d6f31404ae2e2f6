"""A run's progress and results on the terminal, or as plain lines in a log."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from labctl import units
from labctl.cli.table import ResultTable
from labctl.columns import unit_of
from labctl.point_result import PointResult
from labctl.run.observer import Observer
from labctl.sequence import timing
from labctl.sequence.plan import Plan


class Display(Observer):
    """The observer that prints a run's progress bar, warnings and table of results."""

    def __init__(self, plan: Plan) -> None:
        self._planned, self._table = plan.points, ResultTable(bool(plan.sequence.chuck))
        self._sweeps = plan.sweeps
        self._live = sys.stdout.isatty()
        self._progress = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]} left"),
            TextColumn("{task.description}"),
            console=Console(soft_wrap=True),
            transient=True,
        )
        left = units.show_duration(timing.total(plan))
        self._task = self._progress.add_task("", total=plan.points, left=left)

    def __enter__(self) -> Self:
        if self._live:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            with contextlib.suppress(OSError):
                self._progress.stop()

    def activity(self, text: str) -> None:
        self._progress.update(self._task, description=text)

    def warning(self, text: str) -> None:
        self._say(f"warning: {text}", error=True)

    def checked(self, text: str) -> None:
        self._say(text, error=True)

    def point_done(self, done: int, seconds_left: float) -> None:
        left = units.show_duration(seconds_left)
        self._progress.update(self._task, completed=done, left=left)
        if not self._live:
            self._say(f"{done}/{self._planned} points done, {left} left", error=True)

    def result(self, point: int, result: PointResult) -> None:
        device = next((sweep.visit.name for sweep in self._sweeps if point in sweep.points), "")
        self._say(self._table.lines(point, result, device))

    def refined(self, shared: dict[str, float]) -> None:
        if shared:
            values = ", ".join(
                f"{name} {units.show(v, unit_of(name), 3)}" for name, v in shared.items() if v
            )
            self._say(f"The sweep's stored results are refined with shared {values}")

    def ask(self, instruction: str) -> None:
        with self._paused():
            super().ask(instruction)

    def choose(self, question: str, choices: Sequence[str]) -> str | None:
        with self._paused():
            return super().choose(question, choices)

    @contextlib.contextmanager
    def _paused(self) -> Iterator[None]:
        """The bar would be drawn over a prompt, and over what the operator types."""
        self.__exit__()
        yield
        self.__enter__()

    def _say(self, text: str, error: bool = False) -> None:
        # A closed pipe or a lost terminal must not end the run.
        with contextlib.suppress(OSError):
            stream = sys.stderr if error else sys.stdout
            stream.write(text + "\n")
            stream.flush()
