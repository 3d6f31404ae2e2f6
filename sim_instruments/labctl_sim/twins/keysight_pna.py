"""Keysight PNA with one S-parameter channel, and a noise receiver if it has that role too."""

from typing import ClassVar

import numpy as np

from labctl_sim import timing
from labctl_sim.circuit.waves import Complex, Real
from labctl_sim.station import Axis, Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.pna_noise_channel import NoiseChannel
from labctl_sim.twins.scpi import ScpiTwin
from labctl_sim.twins.vna_sweep import IF_BANDWIDTH, Sweeper, trace_noise
from labctl_sim.twins.vna_traces import PARAMETERS, Traces, data_format, encode, interleave, show

BAND = (10e6, 67e9)
CAL_SET = "CalSet_1"


class KeysightPna(ScpiTwin):
    roles: ClassVar[tuple[str, ...]] = ("vna",)
    identity = "Keysight Technologies,N5227B,SIMULATED,A.13.95.09"
    complete = "+1"

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._wired = "vna" in wiring  # if not, its source reaches no probe
        if self._wired:
            self.channel = int(str(wiring["vna"].options.get("channel", 1)))
        self._calibrated: Axis = tuple(map(float, station.setup.vna_frequencies))
        self._frequency = self._calibrated
        self._sweeper = Sweeper(station.scatter("vna"), len(self._frequency))
        self._traces = Traces({f"CH{self.channel}_S11_1": "S11"})
        self._declare_stimulus()
        self._declare_sweep()
        self._declare_data()
        self._recall()
        self.values.update(power=station.setup.vna_power, bandwidth=IF_BANDWIDTH, rf=False)
        self.values["correction"] = station.setup.vna_corrected
        self._noise: NoiseChannel | None = None
        if "receiver" in wiring:
            self.identity = self.identity.replace("N5227B", "N5247B")
            number = int(str(wiring["receiver"].options.get("channel", 2)))
            self._noise = NoiseChannel(self, number, self._encode)

    def outputs_on(self) -> list[str]:
        on = {"rf": self.values["rf"], "noise_source": self.values.get("noise source")}
        return [name for name in on if on[name]]

    def reset(self) -> None:
        """A preset loses the stimulus and calibration, and turns the RF on at a high level."""
        super().reset()
        self._traces.replace({"CH1_S11_1": "S11"})
        if self._noise:
            self._noise.delete()
        self._new_stimulus()

    def _declare_stimulus(self) -> None:
        changed, frequency = self._new_stimulus, v.real(*BAND, show)
        self.setting("[SENSe#]:FREQuency:STARt", "start", frequency, BAND[0], changed)
        self.setting("[SENSe#]:FREQuency:STOP", "stop", frequency, BAND[1], changed)
        self.setting("[SENSe#]:SWEep:POINts", "points", v.integer(1, 100003), 201, changed)
        types = v.choice("LINear", "LOGarithmic", "SEGMent")
        self.setting("[SENSe#]:SWEep:TYPE", "type", types, "LIN", changed)
        bandwidth = v.real(1, 15e6, show)
        self.setting("[SENSe#]:BANDwidth|BWIDth[:RESolution]", "bandwidth", bandwidth, 100e3)
        power = v.real(-90, 20, show)
        self.setting("SOURce#:POWer%[:LEVel][:IMMediate][:AMPLitude]", "power", power, -5.0)
        self.setting("OUTPut[:STATe]", "rf", v.BOOLEAN, True)
        self.setting("[SENSe#]:CORRection[:STATe]", "correction", v.BOOLEAN, False, self._correct)
        self.action("CALCulate#:CORRection[:STATe]:INDicator?", self._indicator)
        self.command("[SENSe#]:CORRection:CSET:ACTivate", self._activate)
        self.action("[SENSe#]:CLASs:NAME?", lambda: '"Standard"')
        self.action("SYSTem:CHANnels:CATalog?", self._channels)
        self.command("SYSTem:CHANnels:DELete", self._delete_channel)
        self.action("SYSTem:PRESet", self.reset)
        self.action("SYSTem:FPReset", self._factory_preset)

    def _declare_sweep(self) -> None:
        self.action("[SENSe#]:SWEep:TIME?", lambda: show(self._sweep_time() / 2))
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
        self.command("CALCulate#:PARameter[:DEFine]:EXTended", self._traces.define_s)
        self.command("CALCulate#:PARameter:SELect", self._traces.select)
        self.action("CALCulate#:PARameter:SELect?", lambda: f'"{self._traces.selected}"')
        self.command("CALCulate#:PARameter:DELete[:NAME]", self._traces.delete)
        self.action("CALCulate#:PARameter:DELete:ALL", lambda: self._traces.replace({}))
        self.setting("FORMat[:DATA]", "format", v.Kind(data_format, str), "ASC,+0")
        self.setting("FORMat:BORDer", "order", v.choice("NORMal", "SWAPped"), "NORM")
        snp = v.choice("AUTO", "RI", "MA", "DB")
        self.setting("MMEMory:STORe:TRACe:FORMat:SNP", "snp", snp, "AUTO")
        self.action("CALCulate#:X[:VALues]?", self._trace_axis)
        self.action("[SENSe#]:X[:VALues]?", lambda: self._encode(np.array(self._frequency)))
        self.command("CALCulate#:DATA?", self._trace_data)
        self.command("CALCulate#:DATA:SNP:PORTs?", self._snp_data)

    def _factory_preset(self) -> None:
        self.reset()
        self._traces.replace({})

    def _channels(self) -> str:
        noise = [self._noise.number] if self._noise and self._noise.exists() else []
        return '"{}"'.format(",".join(map(str, sorted([self.channel, *noise]))))

    def _delete_channel(self, arguments: list[str]) -> None:
        number = v.integer(1, 200).parse(arguments)
        if number == self.channel:
            self._traces.replace({})
            self.values["correction"] = False
        elif self._noise and self._noise.exists() and number == self._noise.number:
            self._noise.delete()
        else:
            raise v.illegal()

    def _recall(self) -> None:
        f = self._frequency = self._calibrated
        linear = np.allclose(f, np.linspace(f[0], f[-1], len(f)), rtol=1e-12, atol=0)
        kind = "LIN" if linear else "SEGM"
        self.values.update(start=f[0], stop=f[-1], points=len(f), type=kind, correction=True)
        self._sweeper.discard(len(f))

    def _activate(self, arguments: list[str]) -> None:
        name, with_stimulus = v.expect(arguments, 2)
        if v.string(name) != CAL_SET or not self.station.setup.vna_corrected:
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
        within = calibrated[0] <= min(f) and max(f) <= calibrated[-1]
        return within and self.station.setup.vna_corrected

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
        dbm, driven = self.values["power"], self.values["rf"] and self._wired
        s = self.station.s_parameters(self._frequency, self.values["correction"], dbm)
        noise = trace_noise(self.values["bandwidth"], dbm)
        averages = self.values["averages"] if self.values["averaging"] else 1
        self._sweeper.sweep(s * driven, noise, sweeps, averages, self.now(), end)

    def _data(self) -> Complex:
        if self.values["mode"] == "CONT" and self.values["trigger"] == "IMM":
            self._sweep(1, self.now())
        return self._sweeper.data(self.now())

    def _catalogue(self) -> str:
        return f'"{self._traces.catalogue() or "NO CATALOG"}"'

    def _parameter(self) -> tuple[int, int]:
        return PARAMETERS[self._traces.parameter()]

    def _trace_axis(self) -> str | bytes:
        self._parameter()
        return self._encode(np.array(self._frequency))

    def _trace_data(self, arguments: list[str]) -> str | bytes:
        form = v.keyword(v.expect(arguments, 1)[0], "SDATA", "FDATA")
        row, column = self._parameter()
        trace = self._data()[:, row, column]
        if form == "FDATA":
            return self._encode(_decibels(trace))
        return self._encode(interleave(trace))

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
        return encode(values, self.values["format"], self.values["order"])


def _decibels(trace: Complex) -> Real:
    return 20 * np.log10(np.maximum(abs(trace), 1e-10))
