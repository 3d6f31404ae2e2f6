"""The points that an extraction keeps, and the noise that it joins to them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import nan

from labctl.analysis.importing.request import Request
from labctl.errors import InputError, first_few
from labctl.flags import merge
from labctl.formats.bias import is_electrical
from labctl.formats.table.noise import NoiseRows, read_noise_table
from labctl.records import SAME_TEMPERATURE, Measurement
from labctl.store import codec
from labctl.store.layout import Record

_SAME_VOLTAGE, _SAME_SHARE = 0.005, 0.03


class Selection:
    """Sees each point under the number that it has in the output, and says what to store."""

    def __init__(self, request: Request, warn: Callable[[str], None]) -> None:
        self._request, self._warn = request, warn
        self._tables = read_noise_table(request.noise, warn) if request.noise else []
        self._joined: dict[int, int] = {}  # the point of each table
        self._missing = set(request.exclude)
        self.kept = self.excluded = 0

    def __call__(self, point: int, record: Record) -> Record | None:
        if point in self._request.exclude:
            self._missing.discard(point)
            self.excluded += 1
            return None
        self.kept += 1
        if not (self._tables and "s" in record):
            return record
        joined = self._with_noise(point, codec.decode_measurement(record))
        return codec.encode_measurement(joined, **codec.context_of(record))

    def end(self) -> None:
        """Raises InputError if something that was asked for has met no point."""
        if self._missing:
            numbers = first_few(list(map(str, sorted(self._missing))))
            raise InputError(f"there is no point {numbers}; they count from 0", key="exclude")
        if self.excluded and not self.kept:
            raise InputError("no point would be left", key="exclude")
        unused = [_said(own.bias) for i, own in enumerate(self._tables) if i not in self._joined]
        if unused:
            cause = f"no point with S-parameters has the bias {first_few(unused)}"
            if not self._joined:
                raise InputError(cause, file=self._request.noise)
            self._warn(f"{self._request.noise}: {cause}")

    def _with_noise(self, point: int, measurement: Measurement) -> Measurement:
        network, path = measurement.network, self._request.noise
        assert network is not None
        alone = len(self._tables) == 1
        fitting = [i for i, own in enumerate(self._tables) if _fits(own, measurement, alone)]
        if len(fitting) > 1:
            cause = f"point {point} does not state enough of its bias to choose among its rows"
            raise InputError(cause, file=path)
        if not fitting:
            self._warn(f"{path} has no noise at the bias of some points")
            return measurement
        if (first := self._joined.setdefault(fitting[0], point)) != point:
            cause = (
                f"the same rows would serve points {first} and {point}; give both files the bias"
            )
            raise InputError(cause, file=path)
        if network.has_noise or measurement.readings:
            self._warn(f"{path} takes the place of the noise that the input has")
        rows = self._tables[fitting[0]]
        network = replace(network, noise_frequency=rows.frequency, ca=rows.ca)
        joined = replace(
            measurement,
            network=network,
            readings=None,
            noise_sigma=rows.sigma,
            flags=merge(measurement.flags, rows.flags),
        )
        return self._request.repairs.within_band(joined)


def _fits(rows: NoiseRows, point: Measurement, alone: bool) -> bool:
    """Voltages decide where both give any, since a current differs between two measurements."""
    common = [name for name in rows.bias if name in point.bias]
    volts = [name for name in common if is_electrical(name) and name[0] == "v"]
    if any(abs(rows.bias[name] - point.bias[name]) > _SAME_VOLTAGE for name in volts):
        return False
    if abs(rows.bias.get("temperature", nan) - (point.temperature or nan)) > SAME_TEMPERATURE:
        return False
    has_input = any(name in volts for name in ("vgs", "vbe", "v_in"))
    rest = [n for n in common if n not in volts and not (has_input and is_electrical(n))]
    near = (abs(rows.bias[n] - point.bias[n]) <= _SAME_SHARE * abs(rows.bias[n]) for n in rest)
    return (alone or bool(common)) and all(near)


def _said(bias: Mapping[str, float]) -> str:
    return " ".join(f"{name}={value:g}" for name, value in bias.items()) or "of its rows"
