"""Bench time and real error in NFmin of each way to measure noise, on the simulator's clock.

Run it with `python -m benchmarks.bench_time [SEEDS]`. docs/methods/band-fit.md gives the method.
"""

import contextlib
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import yaml

from labctl import examples
from labctl.noise.schedule import readings_at
from labctl.results.run import Run, source_of
from labctl.run.engine import RunOptions, execute
from labctl.run.meter import ReadingRequest
from labctl.run.observer import Observer
from labctl.run.powers import ColdSource, NoisePoint
from labctl.run.simulation import DryRun, simulate
from labctl.sequence.bench import load_bench
from labctl.sequence.document import Document
from labctl.sequence.plan import make_plan
from labctl.store import codec
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort

SEEDS = 8
TARGET = 0.04  # dB: the repeatability for which the baseline's averaging is chosen
FLAWS = {"real_tuner": True, "tuner_repeatability": 0.002}
Yaml = dict[str, Any]


class Outcome(NamedTuple):
    """Of one run, or the mean of several."""

    whole: float  # s
    sweep: float  # s, without the calibration and the dummies
    radiometer: float  # s: what the radiometer equation asks for the sweep's cold readings
    variance: Real  # by frequency: the mean square of NFmin's real error, in dB²
    sigma: Real  # by frequency: the rms over the biases of NFmin's stated σ

    @property
    def errors(self) -> Real:
        """The rms from 2 to 4 GHz, and from 6 to 18 GHz."""
        return np.sqrt([self.variance[:3].mean(), self.variance[4:].mean()])


def _example(name: str) -> Yaml:
    return dict(yaml.safe_load((examples.folder() / name).read_text()))


def _bench(flaws: Yaml) -> Yaml:
    """The example's instruments with these flaws alone. Its other errors are any method's."""
    bench = _example(examples.DEMO_BENCH)
    del bench["uncertainty"]
    return bench | {"simulation": {"flaws": flaws}}


def _run(sequence: Yaml, bench_file: Yaml, seed: int) -> Outcome:
    bench, dry = load_bench(Document(yaml.safe_dump(bench_file), "bench.yaml")), DryRun(seed)
    plan = make_plan(Document(yaml.safe_dump(sequence, sort_keys=False), "sequence.yaml"))
    began: list[float] = []

    class Timer(Observer):
        def activity(self, text: str) -> None:
            if not began and twin.outputs_on():
                began.append(twin.clock.now())

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(simulate(bench, plan, dry)) as twin,
    ):
        execute(plan, bench, Path(folder) / "run.h5", Timer(), RunOptions(dry), twin)
        with Run(Path(folder) / "run.h5") as run:
            points, rows, source = run.points(), run.noise(), source_of(run)
            read = [codec.decode_measurement(source.get("raw", k)) for k in source.keys("raw")]
        whole, frequency = twin.clock.now(), np.unique(rows["frequency"])
        biases = zip(points["vgs"], points["vds"], strict=True)
        truth = np.array([twin.device_truth(*bias, frequency).nfmin_db for bias in biases])
    assert plan.sequence.noise is not None
    cycles = sum(
        np.isfinite(m.readings.cold).sum(axis=1) @ m.readings.scatter**-2.0
        for m in read
        if m.readings
    )
    return Outcome(
        whole,
        whole - began[0],
        cycles / plan.sequence.noise.bandwidth,
        np.mean((rows["nfmin_db"].reshape(truth.shape) - truth) ** 2, axis=0),
        np.sqrt(np.mean(rows["nfmin_db_sigma"].reshape(truth.shape) ** 2, axis=0)),
    )


def _mean(sequence: Yaml, seeds: int) -> Outcome:
    runs = [_run(sequence, _bench(FLAWS), seed) for seed in range(seeds)]
    return Outcome._make(np.mean(values, axis=0) for values in zip(*runs, strict=True))


def _by_frequency(sequence: Yaml, seeds: int) -> Outcome:
    """Good practice: 16 states, and at each frequency the averaging that `TARGET` takes."""
    stated = _example(examples.DEMO_BENCH)["uncertainty"] | {"switch_repeatability": "0 dB"}
    zero = {name: re.sub(r"^\S+", "0", str(x)) for name, x in stated.items()}
    zero["tuner_repeatability"] = "0"
    once = _run(sequence, _bench({"real_tuner": True}) | {"uncertainty": zero}, 0)
    averages = np.ceil((once.sigma / TARGET) ** 2)

    def measure(source: ColdSource, dut: TwoPort) -> NoisePoint:
        chosen, tour = source.choose(source.stable(dut)), source.tour()
        unit = source.noise.integration
        assert chosen is not None
        costs = source.meter.stopwatch.costs(source.states.position, unit)
        sweeps = readings_at(averages, costs)
        tour.take(
            [
                ReadingRequest(state, n * unit, at, hot=state == 0 and n == sweeps[0][0])
                for state in tour.route(chosen)
                for n, at in sweeps
            ]
        )
        return source.finish(tour, dut)

    with mock.patch.object(ColdSource, "measure", measure):
        return _mean(sequence, seeds)


def rows(
    seeds: int = SEEDS, say: Callable[[str], None] = lambda _: None
) -> list[tuple[str, str, str, str]]:
    """Work, baseline, target and measured. `say` is told the figures behind them."""
    usual, fast, adaptive = (_example(f"mosfet_{n}.yaml") for n in ("noise", "fast", "adaptive"))
    seven = {"steps": adaptive["steps"]}
    found = {}
    for name, measure, sequence in (
        ("16 states, averaging by frequency", _by_frequency, usual | seven),
        ("16 states, one average", _mean, usual | seven),
        ("adaptive", _mean, adaptive),
        ("band fit", _mean, fast | seven),
        ("mosfet_noise.yaml", _mean, usual),
        ("mosfet_fast.yaml", _mean, fast),
    ):
        found[name] = one = measure(sequence, seeds)
        say(
            f"{name}: sweep {one.sweep:.0f} s, whole {one.whole:.0f} s, radiometer "
            f"{one.radiometer:.1f} s; rms {one.errors[0]:.4f} and {one.errors[1]:.4f} dB"
        )

    def against(own: Outcome, baseline: Outcome) -> str:
        low, high = own.errors / baseline.errors
        return (
            f"sweep {own.sweep / baseline.sweep:.2f}, whole run {own.whole / baseline.whole:.2f}; "
            f"real error {low:.2f} at 2 to 4 GHz and {high:.2f} from 6 GHz"
        )

    good, _, _, band, slow, quick = found.values()
    return [
        (
            "Bench time of 7 biases with `fit: band`",
            "16 states, with averaging chosen for each frequency",
            "sweep 0.2, whole run 0.4, no more error",
            against(band, good),
        ),
        (
            "Bench time of `mosfet_fast.yaml`",
            "`mosfet_noise.yaml`",
            "whole run 0.4, error 0.6",
            against(quick, slow),
        ),
    ]


if __name__ == "__main__":
    for row in rows(int(sys.argv[1]) if len(sys.argv) > 1 else SEEDS, print):
        print(" | ".join(row))
