"""`labctl check`: what a sequence would do."""

from argparse import Namespace

from labctl import units
from labctl.arguments import choose_bench
from labctl.cli import warn
from labctl.errors import InputError, LabctlError
from labctl.noise.tuner_table import TunerTable
from labctl.run.forecast import NotSimulated, forecast
from labctl.sequence import timing
from labctl.sequence.actions import Action, Calibrate, Dummy, SetChuck, Sweep, Verify
from labctl.sequence.bench import Bench, load_bench
from labctl.sequence.document import Document
from labctl.sequence.needs import (
    REALIGNMENT_NOTICE,
    check_bench,
    needs_realignment,
    notices,
    roles_used,
    unconnected,
)
from labctl.sequence.plan import Plan, make_plan
from labctl_drivers import driver_class

LISTED_POINTS = 25
LISTED_ACTIONS = 16


def check(args: Namespace) -> None:
    plan = make_plan(Document.read(args.sequence))
    bench = load_bench(Document.read(args.bench)) if args.bench else None
    if bench:
        plan = plan.on(bench.roles)
        check_bench(plan, bench)
    for doubt in notices(plan, bench) if bench else plan.doubts():
        warn(doubt)
    for action in plan.actions[:LISTED_ACTIONS]:
        _describe(plan, action)
    if len(plan.actions) > LISTED_ACTIONS:
        print(f"... and {len(plan.actions) - LISTED_ACTIONS} more steps")
    print()
    distinct = {id(sweep.levels): sweep.levels for sweep in plan.sweeps}.values()
    for i, terminal in enumerate(plan.terminals):
        limits = plan.limits(terminal)
        for unit in ("V", "A"):
            levels = [x for s in distinct if s.units[i] == unit for x in s.reached(i)]
            if levels:
                print(
                    f"{terminal.name}: {_span(min(levels), max(levels), unit)} "
                    f"(limits {_span(*limits.voltage, 'V')}, {units.show(limits.current, 'A')})"
                )
    print(f"de-embedding: {plan.settings.method}")
    if bench:
        _describe_bench(plan, bench)
    seconds = timing.total(plan)
    if bench and plan.uses_receiver and plan.has_tuner:
        seconds += _count_crossings(plan, bench)
    try:
        if expected := forecast(plan, bench or choose_bench(None, sim=True)):
            print("expected standard uncertainties, on the simulated device:")
            print("\n".join(f"  {line}" for line in expected))
    except LabctlError as error:
        if bench and not isinstance(error, NotSimulated):
            cause = f"its rehearsal on the simulated bench failed: {error}"
            raise InputError(cause, file=args.sequence) from None
        print(f"no uncertainty is predicted, since the simulator cannot rehearse this: {error}")
    estimate = units.show_duration(seconds)
    points = units.counted(plan.points, "point")
    print(f"{args.sequence} is valid: {points}, estimated time {estimate}")


def _describe_bench(plan: Plan, bench: Bench) -> None:
    if needs_realignment(plan, bench):
        print(f"note: {REALIGNMENT_NOTICE}")
    for role in roles_used(plan, bench):
        binding = bench.roles[role]
        unsure = len(driver_class(binding.driver).unconfirmed)
        note = f"; {units.counted(unsure, 'unconfirmed command')}, which doctor lists" * bool(
            unsure
        )
        print(f"{role}: {binding.driver} {binding.address}{note}")
    if isinstance(table := bench.data.tuner, TunerTable):
        print(f"tuner_calibration: {table.rejected} of {table.total} rows left out as not passive")


def _count_crossings(plan: Plan, bench: Bench) -> float:
    """Say how often a receiver's band switch will move. Returns the time spent on sparing it."""
    assert plan.sequence.noise is not None
    receiver, frequencies = unconnected(bench, "receiver"), plan.sequence.noise.frequencies
    edge = getattr(receiver, "band_switch", 0.0)
    if not min(frequencies) <= edge < max(frequencies):
        return 0.0
    tours = timing.tours(plan)
    moves = f"the receiver's mechanical switch at {units.show(edge, 'Hz')} moves about"
    fewest = len(tours) + 1  # the first reading has a crossing of its own
    second_tours = (sum(tours) - fewest) * timing.TUNER_MOVE
    if getattr(receiver, "tour_each_band", False):
        print(f"{moves} {fewest} times")
        return second_tours
    print(
        f"{moves} {sum(tours)} times; with its option tour_each_band, {fewest} times "
        f"and {units.show_duration(second_tours)} more"
    )
    return 0.0


def _span(low: float, high: float, unit: str) -> str:
    return units.show(low, unit) + (f" to {units.show(high, unit)}" if high != low else "")


def _describe(plan: Plan, action: Action) -> None:
    if isinstance(action, SetChuck):
        print(f"set the chuck to {action.temperature:g} K")
    elif isinstance(action, Calibrate) and action.what == "path":
        print(f"calibrate the path on the {action.place}: an operator connects three standards")
    elif isinstance(action, Calibrate):
        noise = plan.sequence.noise
        assert noise is not None
        counts = f"{units.counted(len(noise.frequencies), 'frequency')}, "
        counts += f"{noise.states} states" if plan.has_tuner else "no tuner"
        print(f"calibrate {action.what} on the {action.place}: {counts}")
    elif isinstance(action, Verify | Dummy):
        print(f"{'verify on' if isinstance(action, Verify) else 'measure'} the {action.place}")
    else:
        _list_points(plan, action)


def _list_points(plan: Plan, sweep: Sweep) -> None:
    count, levels = len(sweep.points), sweep.levels
    measured = ", ".join(m for m in ("dc", "s", "noise") if m in sweep.measure)
    print(f"sweep the {sweep.visit.place}: {units.counted(count, 'point')}, measuring {measured}")
    names, kinds = [t.name for t in plan.terminals], list(levels.units)
    if levels.search:
        names[0], kinds[0] = f"{names[0]} for", "A"
    for i in (
        ()
        if not names
        else range(count)
        if count <= LISTED_POINTS
        else (0, 1, 2, None, count - 2, count - 1)
    ):
        if i is None:
            print("      ...")
            continue
        parts = zip(names, levels.rows[i], kinds, strict=True)
        text = "  ".join(f"{name} {units.show(level, unit):9}" for name, level, unit in parts)
        print(f"  {sweep.points[i]:5d}  {text.rstrip()}")
