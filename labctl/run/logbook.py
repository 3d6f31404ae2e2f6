"""What the measuring thread writes down, with no signal allowed in mid-write."""

import time
from typing import Any, Unpack

from labctl.run.signals import Signals
from labctl.run.station import Station
from labctl.store.layout import SUMMARY, Record, RunSource, first_row
from labctl.store.meta import RunMeta
from labctl.store.writer import RunWriter

_TIMED = ("raw", "dummies", "calibrations")


class Logbook:
    """The measuring thread's access to the run file. A request to stop waits for each write."""

    def __init__(self, writer: RunWriter, station: Station, signals: Signals) -> None:
        self._writer, self._station, self._signals = writer, station, signals
        self.source = writer.source
        self._origin = station.clock.now() - _time_so_far(self.source)
        self.vna_power = self.source.meta.get("vna", {}).get("power", float("nan"))

    @property
    def elapsed(self) -> float:
        return self._station.clock.now() - self._origin

    def context(self, action: int) -> dict[str, Any]:
        """The columns that each record carries: its action, its time and the VNA's power."""
        return {
            "action": action,
            "time": time.time(),
            "elapsed": self.elapsed,
            "vna_power": self.vna_power,
        }

    def put(self, kind: str, key: int, record: Record) -> None:
        with self._signals.held():
            self.record_retries()
            self._writer.put(kind, key, record)
        self._signals.check()

    def add(self, kind: str, record: Record) -> None:
        self.put(kind, self.source.next_key(kind), record)

    def update(self, **meta: Unpack[RunMeta]) -> None:
        with self._signals.held():
            self._writer.update(**meta)

    def warn(self, message: str, kind: str = "warning") -> None:
        with self._signals.held():
            self._writer.event(kind, message)
        self._station.observer.warning(message)

    def record_retries(self) -> None:
        while self._station.retries:
            self.warn(self._station.retries.pop(0), "retry")


def _time_so_far(source: RunSource) -> float:
    """The bench time of a run's earlier parts. One that was killed left it only in its records."""
    last = [source.get(kind, keys[-1]) for kind in _TIMED if (keys := source.keys(kind))]
    stamps = (first_row(record[SUMMARY]).get("elapsed", 0.0) for record in last)
    return float(max([source.meta.get("bench_time", 0.0), *stamps]))
