"""Rohde & Schwarz ZNA with one channel, whose stimulus is the one that its owner calibrated."""

import numpy as np

from labctl_sim import timing
from labctl_sim.circuit.waves import Complex, Real
from labctl_sim.station import Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.scpi import ScpiTwin
from labctl_sim.twins.vna_sweep import IF_BANDWIDTH, Sweeper, trace_noise
from labctl_sim.twins.vna_traces import PARAMETERS, Traces, data_format, encode, interleave


class RsVna(ScpiTwin):
    roles = ("vna",)
    identity = "Rohde&Schwarz,ZNA67-2Port,SIMULATED,2.80"

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self.channel = int(str(self.options.get("channel", 1)))
        self._frequency = tuple(map(float, station.setup.vna_frequencies))
        self._corrected = station.setup.vna_corrected
        self._sweeper = Sweeper(station.scatter("vna"), len(self._frequency))
        self._traces = Traces({"Trc1": "S21"})
        self._declare_stimulus()
        self._declare_sweep()
        self._declare_data()
        self.values.update(power=station.setup.vna_power, bandwidth=IF_BANDWIDTH, rf=False)

    def outputs_on(self) -> list[str]:
        return ["rf"] if self.values["rf"] else []

    def reset(self) -> None:
        """A preset loses the stimulus and calibration, and turns the RF on at a high level."""
        super().reset()
        self._frequency, self._corrected = tuple(np.linspace(10e6, 67e9, 201).tolist()), False
        self._traces.replace({"Trc1": "S21"})
        self._sweeper.discard(len(self._frequency))

    def _declare_stimulus(self) -> None:
        self.action("CONFigure:CHANnel:CATalog?", lambda: f"'{self.channel},Ch{self.channel}'")
        self.action("[SENSe#]:FREQuency:STARt?", lambda: f"{self._frequency[0]:.12g}")
        self.action("[SENSe#]:FREQuency:STOP?", lambda: f"{self._frequency[-1]:.12g}")
        self.action("[SENSe#]:SWEep:POINts?", lambda: str(len(self._frequency)))
        self.action("[SENSe#]:SWEep:TYPE?", self._sweep_type)
        self.action("[SENSe#]:CORRection:SSTate?", self._label)
        plain = "{:.12g}".format
        bandwidth = v.real(1, 1.5e6, plain)
        self.setting("[SENSe#]:BANDwidth|BWIDth[:RESolution]", "bandwidth", bandwidth, 10e3)
        self.setting("SOURce#:POWer%[:LEVel]", "power", v.real(-90, 20, plain), -10.0)
        self.setting("OUTPut[:STATe]", "rf", v.BOOLEAN, True)

    def _declare_sweep(self) -> None:
        self.action("[SENSe#]:SWEep:TIME?", lambda: f"{self._sweep_time() / 2:.6g}")
        self.setting("INITiate#:CONTinuous", "continuous", v.BOOLEAN, True)
        self.action("INITiate#[:IMMediate]", self._trigger)
        self.setting("[SENSe#]:SWEep:COUNt", "sweeps", v.integer(1, 100000, str), 1)
        self.setting("[SENSe#]:AVERage[:STATe]", "averaging", v.BOOLEAN, False)
        self.setting("[SENSe#]:AVERage:COUNt", "averages", v.integer(1, 1000, str), 10)
        self.action("[SENSe#]:AVERage:CLEar", self._sweeper.restart_average)

    def _declare_data(self) -> None:
        traces = self._traces
        self.action("CALCulate#:PARameter:CATalog?", lambda: f"'{traces.catalogue()}'")
        self.command("CALCulate#:PARameter:SDEFine", traces.define_s)
        self.command("CALCulate#:PARameter:SELect", traces.select)
        self.command("CALCulate#:PARameter:DELete", traces.delete)
        self.action("CALCulate#:PARameter:DELete:ALL", lambda: traces.replace({}))
        form = v.Kind(data_format, lambda text: text.replace("+", ""))
        self.setting("FORMat[:DATA]", "format", form, "ASC,0")
        self.setting("FORMat:BORDer", "order", v.choice("NORMal", "SWAPped"), "SWAP")
        self.action("CALCulate#:DATA:STIMulus?", lambda: self._encode(np.array(self._frequency)))
        self.command("CALCulate#:DATA?", self._trace_data)

    def _sweep_type(self) -> str:
        f = self._frequency
        return "LIN" if np.allclose(f, np.linspace(f[0], f[-1], len(f)), 1e-12, 0) else "SEGM"

    def _label(self) -> str:
        self._traces.parameter()
        return "'Cal'" if self._corrected else "''"

    def _sweep_time(self) -> float:
        return timing.vna_sweep(len(self._frequency), self.values["bandwidth"])

    def _trigger(self) -> None:
        if self.values["continuous"]:
            raise CommandError(-213, "Init ignored")
        self.done = self.now() + self.values["sweeps"] * self._sweep_time()
        self._sweep(self.values["sweeps"], self.done)

    def _sweep(self, sweeps: int, end: float) -> None:
        s = self.station.s_parameters(self._frequency, self._corrected, self.values["power"])
        noise = trace_noise(self.values["bandwidth"], self.values["power"])
        averages = self.values["averages"] if self.values["averaging"] else 1
        self._sweeper.sweep(s * self.values["rf"], noise, sweeps, averages, self.now(), end)

    def _data(self) -> Complex:
        if self.values["continuous"]:
            self._sweep(1, self.now())
        return self._sweeper.data(self.now())

    def _trace_data(self, arguments: list[str]) -> str | bytes:
        v.keyword(v.expect(arguments, 1)[0], "SDATa")
        row, column = PARAMETERS[self._traces.parameter()]
        return self._encode(interleave(self._data()[:, row, column]))

    def _encode(self, values: Real) -> str | bytes:
        return encode(values, self.values["format"], self.values["order"])
