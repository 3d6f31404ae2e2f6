"""What a run tells whoever is watching, and what it asks of them."""

from collections.abc import Sequence

from labctl.errors import RunError
from labctl.point_result import PointResult


class Observer:
    """The receiver of a run's progress, warnings, results and prompts.

    This one is silent, but for the prompts to move the probes. Results come from another thread.
    """

    def activity(self, text: str) -> None:
        """What the bench is doing now."""

    def warning(self, text: str) -> None:
        """Something that is also recorded in the run file."""

    def checked(self, text: str) -> None:
        """What a check of the bench has found."""

    def point_done(self, done: int, seconds_left: float) -> None:
        """This many points are safely stored."""

    def result(self, point: int, result: PointResult) -> None:
        """A point's first results."""

    def refined(self, shared: dict[str, float]) -> None:
        """A sweep's results were refined with these elements shared."""

    def ask(self, instruction: str) -> None:
        """Return when the operator has done this."""
        try:
            input(f"{instruction}, then press Enter: ")
        except EOFError:
            raise RunError(f"no operator is at the terminal. Needed: {instruction}") from None

    def choose(self, question: str, choices: Sequence[str]) -> str | None:
        """The operator's choice, typed whole or by its start. None if nobody is at the terminal."""
        try:
            while True:
                answer = input(f"{question}: {', '.join(choices)}? ").strip().lower()
                matching = [choice for choice in choices if choice.startswith(answer)]
                if len(matching) == 1:
                    return matching[0]
        except EOFError:
            return None
