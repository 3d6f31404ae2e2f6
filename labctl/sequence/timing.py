"""How long a plan should take on a typical bench. A run corrects this by its own pace."""

from labctl.sequence.plan import Action, Calibrate, Dummy, Plan

# The calibration measures this many tuner states for each that is used, and chooses among them.
CANDIDATES_PER_STATE = 3
# Its readings enter every result, so it integrates this many times longer than a point.
CALIBRATION_INTEGRATION = 4

LANDING = 30.0
DC_READING = 0.3
VNA_POINTS = 80  # assumed where the sequence leaves the frequencies to the VNA
VNA_PER_POINT = 2.5e-3
VNA_OVERHEAD = 0.2
TUNER_MOVE = 2.5
RECEIVER_RETUNE = 0.02


def duration(plan: Plan, action: Action) -> float:
    """Seconds for an action; for a sweep, for one of its points."""
    s, noise = plan.sequence.s, plan.sequence.noise

    def vna(averages: int) -> float:
        points = len(s.frequencies) if s.frequencies else VNA_POINTS
        return VNA_OVERHEAD + averages * points * VNA_PER_POINT

    def powers(factor: float) -> float:
        assert noise is not None
        per_frequency = 2 * factor * noise.integration + RECEIVER_RETUNE  # hot and cold
        return noise.states * (TUNER_MOVE + len(noise.frequencies) * per_frequency)

    if isinstance(action, Dummy):
        return LANDING + vna(s.calibration_averages)
    if isinstance(action, Calibrate):
        assert noise is not None
        per_candidate = TUNER_MOVE + 2 * vna(s.calibration_averages)
        candidates = CANDIDATES_PER_STATE * noise.states
        return LANDING + candidates * per_candidate + powers(CALIBRATION_INTEGRATION)
    seconds = action.settle + DC_READING
    if "s" in action.measure:
        seconds += vna(s.averages)
    if "noise" in action.measure:
        seconds += TUNER_MOVE + powers(1)
    return seconds


def total(plan: Plan) -> float:
    return sum(duration(plan, a) * len(getattr(a, "levels", [None])) for a in plan.actions)


class Pace:
    """The time left: the estimate for what remains, scaled by how the points so far went."""

    def __init__(self, plan: Plan) -> None:
        self._remaining = total(plan)
        self._estimated = self._taken = 0.0

    def done(self, estimated: float, taken: float | None = None) -> None:
        self._remaining -= estimated
        if taken is not None:
            self._estimated += estimated
            self._taken += taken

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._remaining) * (self._taken / self._estimated if self._estimated else 1)
