"""`labctl check`: what a sequence would do."""

from argparse import Namespace

from labctl import units
from labctl.sequence import timing
from labctl.sequence.bench import load_bench
from labctl.sequence.document import Document
from labctl.sequence.needs import check_bench, roles_used
from labctl.sequence.plan import Calibrate, Dummy, Plan, Sweep, make_plan
from labctl_drivers import driver_class

LISTED_POINTS = 25


def check(args: Namespace) -> None:
    plan = make_plan(Document.read(args.sequence))
    bench = load_bench(Document.read(args.bench)) if args.bench else None
    if bench:
        check_bench(plan, bench)
    for action in plan.actions:
        if isinstance(action, Calibrate):
            noise = plan.sequence.noise
            assert noise is not None
            print(
                f"calibrate noise on the thru: {len(noise.frequencies)} frequencies, "
                f"{noise.states} states"
            )
        elif isinstance(action, Dummy):
            print(f"measure the {action.name} dummy")
        else:
            _list_points(plan, action)
    print()
    for i, terminal in enumerate(plan.terminals):
        limits = plan.limits(terminal)
        for unit in ("V", "A"):
            levels = [row[i] for s in plan.sweeps if s.units[i] == unit for row in s.levels]
            if levels:
                print(
                    f"{terminal.name}: {_span(min(levels), max(levels), unit)} "
                    f"(limits {_span(*limits.voltage, 'V')}, {units.show(limits.current, 'A')})"
                )
    print(f"de-embedding: {plan.settings.method}")
    for role in roles_used(plan, bench) if bench else ():
        assert bench is not None
        binding = bench.roles[role]
        unsure = driver_class(binding.driver).unconfirmed
        note = f"; unconfirmed commands: {', '.join(unsure)}" if unsure else ""
        print(f"{role}: {binding.driver} at {binding.address}{note}")
    estimate = units.show_duration(timing.total(plan))
    print(f"{args.sequence} is valid: {plan.points} points, estimated time {estimate}")


def _span(low: float, high: float, unit: str) -> str:
    return units.show(low, unit) + (f" to {units.show(high, unit)}" if high != low else "")


def _list_points(plan: Plan, sweep: Sweep) -> None:
    count = len(sweep.levels)
    measured = ", ".join(m for m in ("dc", "s", "noise") if m in sweep.measure)
    print(f"sweep {count} points, measuring {measured}")
    for i in range(count) if count <= LISTED_POINTS else (0, 1, 2, None, count - 2, count - 1):
        if i is None:
            print("      ...")
            continue
        parts = zip(plan.terminals, sweep.levels[i], sweep.units, strict=True)
        print(
            f"  {sweep.points[i]:5d}  "
            + "  ".join(f"{t.name} {units.show(x, u):9}" for t, x, u in parts).rstrip()
        )
