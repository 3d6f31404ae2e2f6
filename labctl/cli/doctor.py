"""`labctl doctor`: whether each instrument of a bench is fit for a run."""

from argparse import Namespace
from contextlib import ExitStack, closing

from labctl.arguments import choose_bench
from labctl.cli import warn
from labctl.errors import RunError
from labctl.run.doctor import Finding, examine
from labctl.run.lock import bench_lock
from labctl.run.observer import Observer
from labctl.run.simulation import DryRun, simulate
from labctl.run.station import Station
from labctl.sequence.bench import Binding
from labctl.sequence.document import Document
from labctl.sequence.needs import check_bench
from labctl.sequence.plan import make_plan
from labctl_drivers import broken_plugins


def doctor(args: Namespace) -> None:
    for name, cause in broken_plugins().items():
        warn(f"the plug-in driver '{name}' is left out: {cause}")
    bench = choose_bench(args.bench, args.sim)
    plan = make_plan(Document.read(args.sequence)) if args.sequence else None
    if plan:
        plan = plan.on(bench.roles)
        check_bench(plan, bench)
    faulty = []
    with ExitStack() as stack:
        twin = stack.enter_context(simulate(bench, plan, DryRun())) if args.sim else None
        if twin is None:  # a query in the middle of a run would take the run's reply
            stack.enter_context(bench_lock(bench))
        station = stack.enter_context(closing(Station(bench, bench.roles, Observer(), twin)))
        for finding in examine(station, plan):
            print(_describe(finding, bench.roles[finding.role]), end="\n\n", flush=True)
            if finding.fault:
                faulty.append(finding.role)
    count = len(bench.roles)
    if faulty:
        raise RunError(f"faults in {len(faulty)} of {count} instruments: {', '.join(faulty)}")
    print(f"no faults in {count} {'simulated ' if args.sim else ''}instruments")


def _describe(finding: Finding, binding: Binding) -> str:
    rows = [("identity", finding.identity)]
    rows += [("error", error) for error in finding.errors]
    if finding.identity and not finding.errors:
        rows.append(("errors", "none reported"))
    rows += finding.state.items()
    rows.append(("unconfirmed", ", ".join(f"`{command}`" for command in finding.unconfirmed)))
    rows += [("note", note) for note in finding.notes]
    rows += [("fault", finding.fault), ("what to do", finding.remedy)]
    place = f" at {binding.address}" if binding.address else ""
    head = f"{finding.role}: {binding.driver}{place}: {'FAULT' if finding.fault else 'ok'}"
    return "\n".join([head, *(f"  {label:13} {text}" for label, text in rows if text)])
