"""Keysight PNA with one channel, calibrated by its owner to the probe tips."""

import numpy as np

from labctl_sim import timing
from labctl_sim.circuit.waves import Complex, Real
from labctl_sim.station import Axis, Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.scpi import ScpiTwin
from labctl_sim.twins.vna_sweep import IF_BANDWIDTH, Sweeper, trace_noise

BAND = (10e6, 67e9)
CAL_SET = "CalSet_1"
PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}  # in Touchstone order


def _show(value: float) -> str:
    return v.scientific(value, 11)


def _data_format(arguments: list[str]) -> str:
    kind = v.keyword(v.expect(arguments[:1], 1)[0], "ASCii", "REAL")
    bits = v.expect(arguments[1:] or ["0"], 1)[0].lstrip("+")
    if (kind, bits) not in (("ASC", "0"), ("REAL", "32"), ("REAL", "64")):
        raise v.illegal()
    return f"{kind},+{bits}"


class KeysightPna(ScpiTwin):
    roles = ("vna",)
    identity = "Keysight Technologies,N5227B,SIMULATED,A.13.95.09"
    complete = "+1"

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self.channel = int(str(self.options.get("channel", 1)))
        self._calibrated: Axis = tuple(map(float, station.setup.vna_frequencies))
        self._frequency = self._calibrated
        self._sweeper = Sweeper(station.scatter("vna"), len(self._frequency))
        self._traces = {f"CH{self.channel}_S11_1": "S11"}
        self._selected: str | None = next(iter(self._traces))
        self._declare_stimulus()
        self._declare_sweep()
        self._declare_data()
        self._recall()
        self.values.update(power=station.setup.vna_power, bandwidth=IF_BANDWIDTH, rf=False)

    def outputs_on(self) -> list[str]:
        return ["rf"] if self.values["rf"] else []

    def reset(self) -> None:
        """A preset loses the stimulus and calibration, and turns the RF on at a high level."""
        super().reset()
        self._traces, self._selected = {"CH1_S11_1": "S11"}, "CH1_S11_1"
        self._new_stimulus()

    def _declare_stimulus(self) -> None:
        changed, frequency = self._new_stimulus, v.real(*BAND, _show)
        self.setting("[SENSe#]:FREQuency:STARt", "start", frequency, BAND[0], changed)
        self.setting("[SENSe#]:FREQuency:STOP", "stop", frequency, BAND[1], changed)
        self.setting("[SENSe#]:SWEep:POINts", "points", v.integer(1, 100003), 201, changed)
        types = v.choice("LINear", "LOGarithmic", "SEGMent")
        self.setting("[SENSe#]:SWEep:TYPE", "type", types, "LIN", changed)
        bandwidth = v.real(1, 15e6, _show)
        self.setting("[SENSe#]:BANDwidth|BWIDth[:RESolution]", "bandwidth", bandwidth, 100e3)
        power = v.real(-90, 20, _show)
        self.setting("SOURce#:POWer%[:LEVel][:IMMediate][:AMPLitude]", "power", power, -5.0)
        self.setting("OUTPut[:STATe]", "rf", v.BOOLEAN, True)
        self.setting("[SENSe#]:CORRection[:STATe]", "correction", v.BOOLEAN, False, self._correct)
        self.action("CALCulate#:CORRection[:STATe]:INDicator?", self._indicator)
        self.command("[SENSe#]:CORRection:CSET:ACTivate", self._activate)
        self.action("[SENSe#]:CLASs:NAME?", lambda: '"Standard"')
        self.action("SYSTem:CHANnels:CATalog?", lambda: f'"{self.channel}"')
        self.action("SYSTem:PRESet", self.reset)
        self.action("SYSTem:FPReset", self._factory_preset)

    def _declare_sweep(self) -> None:
        self.action("[SENSe#]:SWEep:TIME?", lambda: _show(self._sweep_time() / 2))
        self.setting("[SENSe#]:SWEep:TIME", "time", v.real(0, 86400), 0.0)
        self.action("[SENSe#]:SWEep:MODE?", self._mode)
        modes = v.choice("HOLD", "CONTinuous", "GROups", "SINGle")
        self.setting("[SENSe#]:SWEep:MODE", "mode", modes, "CONT", self._arm)
        self.setting("[SENSe#]:SWEep:GROups:COUNt", "groups", v.integer(1, 2_000_000), 1)
        sources = v.choice("IMMediate", "MANual", "EXTernal")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", sources, "IMM", self._arm)
        self.action("INITiate#[:IMMediate]", self._manual_trigger)
        self.setting("[SENSe#]:AVERage[:STATe]", "averaging", v.BOOLEAN, False)
        self.setting("[SENSe#]:AVERage:COUNt", "averages", v.integer(1, 65536), 1)
        self.action("[SENSe#]:AVERage:CLEar", self._sweeper.restart_average)

    def _declare_data(self) -> None:
        self.action("CALCulate#:PARameter:CATalog[:EXTended]?", self._catalogue)
        self.command("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.command("CALCulate#:PARameter:SELect", self._select)
        self.action("CALCulate#:PARameter:SELect?", lambda: f'"{self._selected or ""}"')
        self.command("CALCulate#:PARameter:DELete[:NAME]", self._delete)
        self.action("CALCulate#:PARameter:DELete:ALL", self._traces.clear)
        self.setting("FORMat[:DATA]", "format", v.Kind(_data_format, str), "ASC,+0")
        self.setting("FORMat:BORDer", "order", v.choice("NORMal", "SWAPped"), "NORM")
        snp = v.choice("AUTO", "RI", "MA", "DB")
        self.setting("MMEMory:STORe:TRACe:FORMat:SNP", "snp", snp, "AUTO")
        self.action("CALCulate#:X[:VALues]?", self._trace_axis)
        self.action("[SENSe#]:X[:VALues]?", lambda: self._encode(np.array(self._frequency)))
        self.command("CALCulate#:DATA?", self._trace_data)
        self.command("CALCulate#:DATA:SNP:PORTs?", self._snp_data)

    def _factory_preset(self) -> None:
        self.reset()
        self._traces.clear()

    def _recall(self) -> None:
        f = self._frequency = self._calibrated
        linear = np.allclose(f, np.linspace(f[0], f[-1], len(f)), rtol=1e-12, atol=0)
        kind = "LIN" if linear else "SEGM"
        self.values.update(start=f[0], stop=f[-1], points=len(f), type=kind, correction=True)
        self._sweeper.discard(len(f))

    def _activate(self, arguments: list[str]) -> None:
        name, with_stimulus = v.expect(arguments, 2)
        if v.string(name) != CAL_SET:
            raise v.illegal()
        if v.BOOLEAN.parse([with_stimulus]):
            self._recall()
        self.values["correction"] = self._covered()

    def _new_stimulus(self) -> None:
        start, stop, points = (self.values[name] for name in ("start", "stop", "points"))
        if self.values["type"] == "SEGM":
            self._frequency = self._calibrated
        else:
            space = np.linspace if self.values["type"] == "LIN" else np.geomspace
            self._frequency = tuple(space(start, stop, points).tolist())
        self.values["correction"] &= self._covered()
        self._sweeper.discard(len(self._frequency))

    def _covered(self) -> bool:
        f, calibrated = self._frequency, self._calibrated
        return calibrated[0] <= min(f) and max(f) <= calibrated[-1]

    def _correct(self) -> None:
        if self.values["correction"] and not self._covered():
            raise v.conflict()

    def _indicator(self) -> str:
        self._parameter()
        if not self.values["correction"]:
            return "NONE"
        f, calibrated = self._frequency, self._calibrated
        same = len(f) == len(calibrated) and np.allclose(f, calibrated, rtol=1e-12, atol=0)
        return "MAST" if same else "INT"

    def _sweep_time(self) -> float:
        fastest = timing.vna_sweep(len(self._frequency), self.values["bandwidth"])
        return max(fastest, 2 * self.values["time"])

    def _mode(self) -> str:
        return self._running if self.now() < self.done else self.values["mode"]

    def _arm(self) -> None:
        mode = self.values["mode"]
        if mode in ("SING", "GRO") and self.values["trigger"] == "IMM":
            self._trigger()

    def _manual_trigger(self) -> None:
        if self.values["trigger"] != "MAN":
            raise CommandError(-213, "Init ignored")
        self._trigger()

    def _trigger(self) -> None:
        mode = self._running = self.values["mode"]
        sweeps = self.values["groups"] if mode == "GRO" else 1
        self.done = self.now() + sweeps * self._sweep_time()
        self._sweep(sweeps, self.done)
        if mode != "CONT":
            self.values["mode"] = "HOLD"

    def _sweep(self, sweeps: int, end: float) -> None:
        s = self.station.s_parameters(self._frequency, self.values["correction"])
        noise = trace_noise(self.values["bandwidth"], self.values["power"])
        averages = self.values["averages"] if self.values["averaging"] else 1
        self._sweeper.sweep(s * self.values["rf"], noise, sweeps, averages, self.now(), end)

    def _data(self) -> Complex:
        if self.values["mode"] == "CONT" and self.values["trigger"] == "IMM":
            self._sweep(1, self.now())
        return self._sweeper.data(self.now())

    def _catalogue(self) -> str:
        return '"{}"'.format(",".join(map(",".join, self._traces.items())) or "NO CATALOG")

    def _define(self, arguments: list[str]) -> None:
        name, parameter = v.expect(arguments, 2)
        if v.string(name) in self._traces:
            raise v.conflict()
        self._traces[v.string(name)] = v.keyword(parameter.strip("'\""), *PARAMETERS)

    def _named(self, arguments: list[str]) -> str:
        name = v.string(v.expect(arguments, 1)[0])
        if name not in self._traces:
            raise v.illegal()
        return name

    def _select(self, arguments: list[str]) -> None:
        self._selected = self._named(arguments)

    def _delete(self, arguments: list[str]) -> None:
        name = self._named(arguments)
        del self._traces[name]
        if name == self._selected:
            self._selected = None

    def _parameter(self) -> tuple[int, int]:
        if self._selected is None or self._selected not in self._traces:
            raise CommandError(-221, "Settings conflict;no measurement is selected")
        return PARAMETERS[self._traces[self._selected]]

    def _trace_axis(self) -> str | bytes:
        self._parameter()
        return self._encode(np.array(self._frequency))

    def _trace_data(self, arguments: list[str]) -> str | bytes:
        form = v.keyword(v.expect(arguments, 1)[0], "SDATA", "FDATA")
        row, column = self._parameter()
        trace = self._data()[:, row, column]
        if form == "FDATA":
            return self._encode(_decibels(trace))
        return self._encode(np.column_stack([trace.real, trace.imag]).ravel())

    def _snp_data(self, arguments: list[str]) -> str | bytes:
        if v.string(v.expect(arguments, 1)[0]).replace(" ", "") != "1,2":
            raise v.illegal()
        s, form, columns = self._data(), self.values["snp"], [np.array(self._frequency)]
        for row, column in PARAMETERS.values():
            trace = s[:, row, column]
            if form == "RI":
                columns += [trace.real, trace.imag]
            else:  # AUTO follows the display, which shows dB
                size = abs(trace) if form == "MA" else _decibels(trace)
                columns += [size, np.angle(trace, deg=True)]
        return self._encode(np.concatenate(columns))

    def _encode(self, values: Real) -> str | bytes:
        kind, bits = self.values["format"].split(",")
        if kind == "ASC":
            return ",".join(map(_show, values))
        order = ">" if self.values["order"] == "NORM" else "<"
        payload = values.astype(f"{order}f{int(bits) // 8}").tobytes()
        length = str(len(payload))
        return f"#{len(length)}{length}".encode() + payload


def _decibels(trace: Complex) -> Real:
    return 20 * np.log10(np.maximum(abs(trace), 1e-10))
