"""Running labctl as a user would, on small sequences and the simulated bench."""

import contextlib
import csv
import io
import os
import re
import shutil
import threading
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import yaml

from labctl import open_run
from labctl.cli import main
from labctl.run.engine import RunOptions, execute
from labctl.run.observer import Observer
from labctl.run.resume import prepare
from labctl.run.simulation import DryRun, simulate
from labctl.sequence.bench import load_bench
from labctl.sequence.document import Document
from labctl.sequence.plan import make_plan
from support import ROOT

CERTAIN = (
    dict.fromkeys(("enr", "path_loss", "path_calibration", "ripple"), "0 dB")
    | dict.fromkeys(("switch_repeatability", "gain_drift"), "0 dB")
    | dict.fromkeys(("room_temperature", "chuck_temperature", "source_temperature"), "0 K")
    | dict.fromkeys(("directivity", "source_match", "tracking", "vna_ripple"), 0)
    | dict.fromkeys(("tuner_repeatability", "receiver_reflection", "source_reflection"), 0)
    | {"probe_warming": "0 %", "contact_resistance": "0 ohm"}
)
DEMO = (ROOT / "sequences" / "mosfet_noise.yaml").read_text()
EXAMPLE = (ROOT / "sequences" / "bench.yaml").read_text()
# Its instruments with nothing wrong but scatter. What the powers themselves put right is left to
# its typical size, as in most users' files.
_STATED = {n: x for n, x in CERTAIN.items() if "_reflection" not in n and n != "gain_drift"}
PLAIN = re.sub("third_smu.*\n", "", EXAMPLE[: EXAMPLE.index("  temperature:")]) + (
    "room_temperature: 23 C\nchuck_temperature: 300 K\nsimulation: {imperfections: true}\n"
)
BENCH = PLAIN + yaml.safe_dump({"uncertainty": _STATED}, default_flow_style=None, width=999)
EXACT = {"simulation": {"imperfections": False}}
# The campaigns of kills, faults and signals run in full only on request.
THOROUGH = bool(os.environ.get("LABCTL_THOROUGH"))
thorough = pytest.mark.skipif(not THOROUGH, reason="a campaign; set LABCTL_THOROUGH=1")
TEXT = ("file", "device_name", "curve", "vth_method", "table", "column", "unit", "position")
TEXT += (
    "flags",
    "method",
    "quantity",
    "form",
    "region",
    "carrier",
    "parameter",
    "source",
    "hypothesis",
)
# PyYAML is ten times as fast where it was built with libyaml.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def labctl(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def changed(text, **keys):
    """YAML with some top-level keys replaced; None removes one."""
    data = {k: v for k, v in (yaml.load(text, _LOADER) | keys).items() if v is not None}
    return yaml.dump(data, Dumper=_DUMPER, sort_keys=False)


def dc_sequence(sweep, **keys):
    steps = [{"sweep": sweep, "measure": ["dc"]}]
    return changed(DEMO, **{"steps": steps, "noise": None, "extract": None} | keys)


def noise_sequence(gate=("1 V", "1.2 V"), **keys):
    """The demo, cut down to a few points, frequencies and states.

    Trying the full circuit would double its time, so only a thorough test does.
    """
    steps = yaml.load(DEMO, _LOADER)["steps"]
    steps[-1]["sweep"]["gate"] = list(gate)
    noise = {"frequencies": ["6 GHz", "10 GHz"], "states": 8}
    extract = {"deembed": "open-short", "circuit": "auto" if THOROUGH else "basic"}
    return changed(DEMO, **{"steps": steps, "noise": noise, "extract": extract} | keys)


def short_sequence(**keys):
    """As little as uses every instrument."""
    extract = yaml.safe_load(DEMO).get("extract", {}) | {"circuit": "basic"}
    noise = {"frequencies": "10 GHz", "states": 4}
    s = {"frequencies": {"from": "5 GHz", "to": "40 GHz", "step": "5 GHz"}}
    bias = {"ramp_step": "0.4 V"}
    usual = {"gate": ["1.2 V"], "noise": noise, "s": s, "bias": bias, "extract": extract}
    return noise_sequence(**usual | keys)


def short_band_sequence(gate=("1 V", "1.2 V")):
    """The same with the path measured, and the biases swept inside each state."""
    noise = {"frequencies": {"from": "5 GHz", "to": "17 GHz", "step": "3 GHz"}, "fit": "band"}
    s = {"frequencies": {"from": "2 GHz", "to": "38 GHz", "step": "3 GHz"}}
    text = short_sequence(gate=list(gate), noise=noise | {"states": 5}, s=s)
    return changed(text, steps=[{"calibrate": "path"}, *yaml.safe_load(text)["steps"]])


def plan_of(text):
    return make_plan(Document(text, "sequence.yaml"))


def without_circuit(plan):
    """Its analysis ends at the de-embedded S and noise parameters, also when it is resumed.

    Fitting the circuit takes most of a run's time.
    """
    return replace(plan, settings=replace(plan.settings, device=None))


def bench_of(text=BENCH):
    return load_bench(Document(text, "bench.yaml"))


class Rehearsal(Observer):
    """A dry run whose simulated bench stays open to be looked at."""

    def __init__(self, folder, sequence, bench=BENCH, seed=0, circuit=True):
        self.path = Path(folder) / "run.h5"
        self.plan, self.bench, self.dry = plan_of(sequence), bench_of(bench), DryRun(seed)
        if not circuit:
            self.plan = without_circuit(self.plan)
        self.twin = simulate(self.bench, self.plan, self.dry)
        self.warnings = []

    def warning(self, text):
        self.warnings.append(text)

    def run(self):
        execute(self.plan, self.bench, self.path, self, RunOptions(self.dry, force=True), self.twin)
        return self

    def resume(self, **options):
        job = prepare(self.path, **options)
        execute(job.plan, job.bench, self.path, self, job.options, self.twin)
        return self

    def points(self):
        with open_run(self.path) as run:
            return run.points()

    def noise(self):
        with open_run(self.path) as run:
            return run.noise()

    def info(self):
        with open_run(self.path) as run:
            return run.info()

    def flagged(self, flag):
        return [i for i, flags in enumerate(self.points()["flags"]) if flag in flags.split(";")]

    def send(self, role, *commands):
        """As someone at the bench might, before the run."""
        resource = self.twin.resource_manager().open_resource(
            self.bench.roles[role].address, write_termination="\n", read_termination="\n"
        )
        for command in commands:
            resource.write(command)
        resource.close()


class _Snapshot(Rehearsal):
    def __init__(self, folder, sequence, after, bench, circuit):
        super().__init__(folder / "going", sequence, bench, circuit=circuit)
        self.folder, self.after, self.analysed = folder, after, threading.Semaphore(0)

    def result(self, point, result):
        self.analysed.release()

    def point_done(self, done, seconds_left):
        assert done == 1 or self.analysed.acquire(timeout=120)  # so that nothing is being written
        if done == self.after:
            shutil.copytree(self.path.parent, self.folder, dirs_exist_ok=True)
            raise KeyboardInterrupt


def killed_run(folder, sequence, after, bench=BENCH, circuit=True):
    """run.h5 and its journal, as a kill leaves them once so many points are stored."""
    with pytest.raises(KeyboardInterrupt):
        _Snapshot(folder, sequence, after, bench, circuit).run()
    shutil.rmtree(folder / "going")
    return folder / "run.h5"


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    kinds = {name: str if name in TEXT else float for name in rows[0]}
    return {name: np.array([kind(row[name]) for row in rows]) for name, kind in kinds.items()}
