"""Measuring the path from the noise source to the probe tip, with the operator's help."""

import numpy as np

from labctl import units
from labctl.errors import RunError
from labctl.noise.path import path_loss
from labctl.records import PathCalibration
from labctl.results import checks
from labctl.run.logbook import Logbook
from labctl.run.station import Station
from labctl.run.vna_session import VnaSession
from labctl.sequence.plan import Plan
from labctl.store import codec
from labctl.store.layout import Record
from labctl.twoport.grid import nearest, on_grid
from labctl.twoport.matrix import Real
from labctl_drivers.roles import Task

_TASKS = (
    "Take the noise source off its cable, and connect a coaxial SHORT in its place",
    "Connect the OPEN in place of the short",
    "Connect the LOAD in place of the open",
    "Connect the NOISE SOURCE again in place of the load",
)
_FAR = 2.5  # standard deviations between the measured loss and the stated one


def calibrate_path(
    station: Station, plan: Plan, vna: VnaSession, log: Logbook, action: int
) -> None:
    """With the probes on the thru. It covers all the VNA's frequencies, to be reused."""
    averages, noise = plan.sequence.s.calibration_averages, plan.sequence.noise
    while True:
        thru = vna.measure(averages, whole=True)
        if not np.median(np.abs(thru.s[:, 1, 0])) > 0.5:
            raise RunError("the VNA sees no thru (|S21| < 0.5); check the probes and the switches")
        station.route("noise_source", "vna")
        seen = []
        for number, text in enumerate(_TASKS):
            station.operate(Task(text, "connect", (number,)))
            seen.append(vna.sweep(averages)[:, 1, 1])
        path = PathCalibration(thru.frequency, thru.s, np.array(seen))
        sound, loss = path_loss(path)
        needed = thru.frequency[
            nearest(thru.frequency, np.array(noise.frequencies if noise else ()))
        ]
        if len(sound) and on_grid(sound, needed).all():
            break
        where = f" at {units.show(needed[~on_grid(sound, needed)][0], 'Hz')}" if len(sound) else ""
        cause = (
            f"the path calibration shows no passive, matched path{where}; check the order of "
            "the standards, their connections and the input switch"
        )
        if station.choose(f"{cause}. Choose", ("again", "stop")) != "again":
            raise RunError(cause)
    record: Record = codec.encode_path(path, **log.context(action))
    log.add("paths", record)
    station.observer.checked(checks.path(record).said)
    used = on_grid(needed, sound) if len(needed) else np.ones(len(sound), bool)
    _compare(station, log, sound[used], loss[used])


def _compare(station: Station, log: Logbook, frequency: Real, loss: Real) -> None:
    stated, uncertainty = station.bench.data.path_loss, log.source.meta["settings"]["uncertainty"]
    if stated is None:
        return
    off = float(np.median(loss - 10 * np.log10(stated.ratio(frequency))))
    if abs(off) > _FAR * np.hypot(uncertainty["path_loss"], uncertainty["path_calibration"]) + 0.01:
        log.warn(
            f"the path's loss is {abs(off):.2f} dB {'more' if off > 0 else 'less'} than the bench "
            "file's path_loss; the measured one is used"
        )
