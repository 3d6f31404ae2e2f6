"""How long a plan should take on a typical bench. A run corrects this by its own pace."""

import math

from labctl.devices import kinds
from labctl.sequence.actions import Action, Calibrate, Dummy, SetChuck, Sweep, Verify
from labctl.sequence.plan import Plan
from labctl.sequence.schema import Noise

# The calibration measures this many tuner states for each that is used, and chooses among them.
CANDIDATES_PER_STATE = 3
# Its readings enter every result, so it integrates this many times longer than a point. For a band
# fit it spreads that time over so many states, to tell the receiver's reflection from the source's.
CALIBRATION_INTEGRATION, CALIBRATION_STATES = 4, 12
# It is then verified at this many states that it did not use.
VERIFICATION_STATES = 4
# The order in which it returns to three states, and how often it throws the switches, to see how
# well they repeat.
REVISITS, THROWS = (0, 1, 2, 1, 0, 2, 0, 1, 2, 1, 0, 2), 16
DEPTH_TRIALS = 12
Y_FACTOR_READINGS = 4  # of a point, with no tuner
BLOCK = 16  # bias points that share a tour of the tuner; the receiver drifts over more

LANDING = 20.0
CHUCK_RAMP = 600.0
DC_READING = 0.6
SEARCH = 2.0
VNA_POINTS = 80  # assumed where the sequence leaves the frequencies to the VNA
VNA_PER_POINT = 2.5e-3
VNA_OVERHEAD = 0.2
TUNER_MOVE = 1.3  # to the next state of a short route, beside the carriage's travel
CARRIAGE_SPEED, CARRIAGE_TRAVEL = 6.3e-3, 0.19  # m/s and m
CONNECTION = 30.0  # of a coaxial standard
RETURN_TO_BIAS = 0.5
RECEIVER_RETUNE = 0.03
RECEIVER_SWEEP = 0.05

# With a target, a point visits about this many states, and reads each frequency at six.
TARGET_MOVES, TARGET_READINGS = 14, 6
# Averaging on top of that goes as 1/target². At these targets (in dB, or relative) it takes about
# a second for each targeted frequency, on a small transistor with a bandwidth of 4 MHz.
TARGET_IN_A_SECOND = (0.04, 0.1, 0.002)  # NFmin, the input's source and the output's


def calibration_readings(noise: Noise) -> tuple[int, float]:
    """The number of states that calibrate the receiver, and their integration over a point's."""
    count = max(noise.states, CALIBRATION_STATES) if noise.fit == "band" else noise.states
    return count, max(CALIBRATION_INTEGRATION * noise.states // count, 1)


def jitter_readings(frequencies: int) -> int:
    """How often a hot and cold reading is repeated, to know its scatter to about a tenth."""
    return min(max(math.ceil(24 / frequencies) + 1, 3), 20)


def interleaves(plan: Plan, sweep: Sweep) -> bool:
    """Whether its biases are swept inside each source state: if allowed, and quicker."""
    noise = plan.sequence.noise
    if not (noise and noise.fit == "band" and noise.interleave and "noise" in sweep.measure):
        return False
    if not plan.has_tuner:
        return False
    returning = noise.states * (sweep.settle + RETURN_TO_BIAS)
    return not noise.target and len(sweep.points) > 1 and returning < _tour(plan, noise.states)


def _tour(plan: Plan, states: int) -> float:
    """Out and back over half a wavelength."""
    assert plan.sequence.noise is not None
    span = min(1.5e8 / plan.sequence.noise.frequencies[0], CARRIAGE_TRAVEL)
    return states * TUNER_MOVE + 2 * span / CARRIAGE_SPEED * states / (states + 1)


def duration(plan: Plan, action: Action) -> float:
    """Seconds for an action; for a sweep, for one of its points."""
    s, noise = plan.sequence.s, plan.sequence.noise

    def vna(averages: int) -> float:
        points = len(s.frequencies) if s.frequencies else VNA_POINTS
        return VNA_OVERHEAD + averages * points * VNA_PER_POINT

    def reading(factor: float = 1) -> float:
        assert noise is not None
        per_frequency = 2 * factor * noise.integration + RECEIVER_RETUNE  # hot and cold
        return len(noise.frequencies) * per_frequency

    def states(count: int, factor: float = 1) -> float:
        return _tour(plan, count) + count * reading(factor)

    if isinstance(action, SetChuck):
        return CHUCK_RAMP + (plan.sequence.chuck.soak if plan.sequence.chuck else 0)
    if isinstance(action, Dummy):
        return LANDING + vna(s.calibration_averages)
    if isinstance(action, Calibrate) and action.what == "path":
        return LANDING + 4 * CONNECTION + 5 * vna(s.calibration_averages)
    if isinstance(action, Calibrate | Verify) and not plan.has_tuner:
        count = Y_FACTOR_READINGS * (1 + CALIBRATION_INTEGRATION * isinstance(action, Calibrate))
        return LANDING + 4 * plan.has_vna * vna(s.calibration_averages) + count * reading()
    if isinstance(action, Verify):
        return LANDING + vna(s.calibration_averages) + states(_verified_at(plan, action))
    if isinstance(action, Calibrate):
        assert noise is not None
        seconds = LANDING
        first = next(a for a in plan.actions if isinstance(a, Calibrate) and a.what != "path")
        if action is first or action.what == "tuner":
            count = CANDIDATES_PER_STATE * noise.states
            seconds += DEPTH_TRIALS * (TUNER_MOVE + vna(1))
            seconds += _tour(plan, count) + count * 2 * vna(s.calibration_averages)
        if action is first:
            seconds += len(REVISITS) * (TUNER_MOVE + vna(1)) + THROWS * vna(1)
            seconds += jitter_readings(len(noise.frequencies)) * reading()
        if action.what == "noise":
            seconds += states(*calibration_readings(noise)) + states(VERIFICATION_STATES)
        return seconds
    seconds = 2 * action.settle + DC_READING + (SEARCH if action.levels.search else 0)
    if "s" in action.measure:
        seconds += vna(s.averages) * (2 if plan.sequence.checks.compression else 1)
    if noise and "noise" in action.measure:
        if not plan.has_tuner:
            return seconds + Y_FACTOR_READINGS * reading()
        if interleaves(plan, action):
            shared = _tour(plan, noise.states) / min(len(action.points), BLOCK)
            return (
                seconds + shared + (noise.states + 1) * (action.settle + RETURN_TO_BIAS + reading())
            )
        if noise.target is None:
            return seconds + states(noise.states)
        least = _tour(plan, TARGET_MOVES) + TARGET_READINGS * reading()
        reached = dict(
            zip(("nfmin", *kinds()[plan.kind.name].sources), TARGET_IN_A_SECOND, strict=True)
        )
        each = max((reached[name] / x) ** 2 for name, x in noise.target.levels.items())
        averaging = each * len(noise.target.at or noise.frequencies) * 4e6 / noise.bandwidth
        seconds += max(least, min(least + averaging, noise.time_limit))
    return seconds


def _verified_at(plan: Plan, action: Verify) -> int:
    assert plan.sequence.noise is not None
    return (
        plan.sequence.noise.states if action.place.structure == "mismatch" else VERIFICATION_STATES
    )


def total(plan: Plan) -> float:
    return sum(
        duration(plan, a) * (len(a.points) if isinstance(a, Sweep) else 1) for a in plan.actions
    )


def tours(plan: Plan) -> list[int]:
    """How many states each of the plan's tours of the tuner reads, if no reading is repeated."""
    noise, every = plan.sequence.noise, plan.sequence.checks.reference_every
    if noise is None:
        return []
    # With a target, a point reads one state before it plans the rest.
    point = [1, TARGET_MOVES - 1] if noise.target else [noise.states]
    found: list[int] = []
    for action in plan.actions:
        if isinstance(action, Calibrate) and action.what == "noise":
            found += [] if found else [1]  # for the jitter
            found += [calibration_readings(noise)[0] + 1, VERIFICATION_STATES]  # with home
        elif isinstance(action, Verify):
            found += [_verified_at(plan, action)]
        elif isinstance(action, Sweep) and "noise" in action.measure:
            references = math.ceil(len(action.points) / every) if every else 0
            closing = [noise.states + 1] if interleaves(plan, action) else point
            found += closing * len(action.points) + [1] * references
    return found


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
