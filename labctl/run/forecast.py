"""The uncertainty that a sequence will reach, from a rehearsal of a few of its points."""

import contextlib
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.columns import Shown, declared
from labctl.errors import InputError, LabctlError
from labctl.flags import merge
from labctl.results.run import Run
from labctl.run.engine import RunOptions, execute
from labctl.run.observer import Observer
from labctl.run.simulation import VNA_RANGE, DryRun, simulate
from labctl.sequence.actions import Action, SetChuck, Sweep
from labctl.sequence.bench import Bench
from labctl.sequence.plan import Plan
from labctl_drivers import InstrumentError, driver_class

POINTS = 3


class NotSimulated(LabctlError):
    """The rehearsal failed for a cause of the simulator's own, which says nothing of the run."""


def forecast(plan: Plan, bench: Bench) -> list[str]:
    """Each main result's range of σ over the first, middle and last point of the main sweep.

    Any error but `NotSimulated` is one that the run itself would meet.
    """
    sweeps = [sweep for sweep in plan.sweeps if "s" in sweep.measure]
    if not sweeps:
        return []
    main = next(
        (sweep for sweep in sweeps if "noise" in sweep.measure),
        sweeps[-1] if not plan.sequence.wafer else sweeps[0],
    )
    picks = np.unique(np.linspace(0, len(main.points) - 1, POINTS).round().astype(int))
    levels = replace(main.levels, rows=tuple(main.levels.rows[i] for i in picks))
    few = replace(main, first_point=0, levels=levels)
    before = plan.actions[: next(i for i, action in enumerate(plan.actions) if action is main)]
    preparations = [action for action in before if not isinstance(action, Sweep)]
    try:
        columns = _rehearse(plan, bench, [*preparations, few])
    except LabctlError as error:
        refused = isinstance(error.__cause__, InstrumentError)
        if refused or isinstance(error, NotSimulated | InputError):
            raise
        # The simulator's device, chuck and range of RF power need not be the user's. If all else
        # works, one of them stopped it.
        rest = [action for action in preparations if not isinstance(action, SetChuck)]
        _rehearse(_at_any_power(plan, bench), bench, rest)
        raise NotSimulated(str(error)) from None
    lines = []
    for name in merge(["nfmin_db"], (column.name for column in declared(Shown.FORECAST))):
        sigma = columns.get(f"{name}_sigma", np.empty(0))
        if name != "nfmin_db" and len(sigma):
            sigma = 100 * sigma / np.where(columns[name], np.abs(columns[name]), np.nan)
        if len(sigma := sigma[np.isfinite(sigma)]):
            label, unit = ("NFmin", "dB") if name == "nfmin_db" else (name, "%")
            lines.append(f"{label} {sigma.min():.2g} to {sigma.max():.2g} {unit}")
    return lines


def _rehearse(plan: Plan, bench: Bench, actions: Sequence[Action]) -> dict[str, NDArray[Any]]:
    """The columns of the points and their noise, from a dry run of these actions."""
    # The simulator's device is the basic circuit, and a few points of it cannot set a full one.
    settings = plan.settings
    known = {name: x for name, x in settings.known.items() if name not in settings.of_full_circuit}
    basic = replace(settings, circuit="basic", known=known)
    short = replace(plan, actions=tuple(actions), settings=basic)
    dry = DryRun(stream=1)  # as for a resumed run, without the bench file's rehearsed faults
    try:
        twin = simulate(bench, short, dry)
    except InputError as error:
        raise NotSimulated(str(error)) from None
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(twin):
        path = Path(folder) / "run.h5"
        try:
            execute(short, bench, path, Observer(), RunOptions(dry), twin)
        except LabctlError as error:
            if twin.obstacles() or _needs_another_vna(plan, bench):
                raise NotSimulated(str(error)) from None
            raise
        with Run(path) as run:
            return run.points() | run.noise()


def _at_any_power(plan: Plan, bench: Bench) -> Plan:
    """The plan at the VNA's own level, unless that is a fact that the bench file states."""
    vna = bench.roles.get("vna")
    if vna is None or not getattr(driver_class(vna.driver), "controls_source", False):
        return plan
    s = plan.sequence.s.model_copy(update={"power": None})
    limits = plan.sequence.limits.model_copy(update={"vna_power": 0.0})
    return replace(plan, sequence=plan.sequence.model_copy(update={"s": s, "limits": limits}))


def _needs_another_vna(plan: Plan, bench: Bench) -> bool:
    """One with a wider band than the simulated one's, or whose errors the bench's files hold."""
    s, noise = plan.sequence.s, plan.sequence.noise
    frequencies = (*(s.frequencies or ()), *(noise.frequencies if noise else ()))
    beyond = any(not VNA_RANGE[0] <= f <= VNA_RANGE[1] for f in frequencies)
    return beyond or bool(bench.data.standards)
