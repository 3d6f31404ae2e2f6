"""Keysight N9030B signal analyser in zero span, with its 28 V drive for the noise source."""

import math

import numpy as np

from labctl_sim import timing
from labctl_sim.circuit.waves import T0, Real
from labctl_sim.station import Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.scpi import ScpiTwin

BOLTZMANN = 1.380649e-23
LOG_AVERAGE = 10 ** (-2.51 / 10)  # the mean of noise in dB, over its mean power
PEAK = 10.0  # roughly what the other detectors read, over the mean power


def _bandwidth(arguments: list[str]) -> float:
    """Two digits up to 3 MHz, and a few fixed filters above."""
    asked = v.number(v.expect(arguments, 1)[0], 1, 8e6)
    if asked <= 3e6:
        return float(f"{asked:.2g}")
    return min((3e6, 4e6, 5e6, 6e6, 8e6), key=lambda offered: abs(offered - asked))


def _show(value: float) -> str:
    return v.scientific(value, 9)


class SpectrumAnalyzer(ScpiTwin):
    roles = ("receiver",)
    identity = "Keysight Technologies,N9030B,SIMULATED,A.33.03"

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._scatter = station.scatter("receiver")
        self._trace: Real | None = None  # watts
        detectors = v.choice("NORMal", "AVERage", "POSitive")
        for pattern, name, kind, default in (
            ("[SENSe]:FREQuency:CENTer", "centre", v.real(10e6, 50e9, _show), 25e9),
            ("[SENSe]:FREQuency:SPAN", "span", v.real(0, 50e9, _show), 49.98e9),
            ("[SENSe]:BANDwidth[:RESolution]", "bandwidth", v.Kind(_bandwidth, _show), 3e6),
            ("[SENSe]:SWEep:TIME", "time", v.real(1e-6, 6000, _show), 0.1),
            ("[SENSe]:SWEep:POINts", "points", v.integer(1, 100001), 1001),
            ("[SENSe]:POWer[:RF]:ATTenuation", "attenuation", v.real(0, 70), 10.0),
            ("[SENSe]:POWer[:RF]:GAIN[:STATe]", "preamplifier", v.BOOLEAN, False),
            ("[SENSe]:DETector:TRACe#", "detector", detectors, "NORM"),
            ("[SENSe]:AVERage:TYPE", "average", v.choice("RMS", "LOG"), "LOG"),
            ("TRACe#:TYPE", "type", v.choice("WRITe", "MAXHold"), "WRIT"),
            ("UNIT:POWer", "unit", v.choice("DBM", "W"), "DBM"),
            ("FORMat[:TRACe][:DATA]", "format", v.choice("ASCii"), "ASC"),
            ("INITiate:CONTinuous", "continuous", v.BOOLEAN, True),
            ("SOURce:NOISe[:STATe]", "source", v.BOOLEAN, False),
        ):
            self.setting(pattern, name, kind, default)
        self.action("INITiate[:IMMediate]", self._sweep)
        self.command("TRACe[:DATA]?", self._trace_data)

    def outputs_on(self) -> list[str]:
        return ["noise_source"] if self.values["source"] else []

    def _sweep(self) -> None:
        values = self.values
        if values["span"]:  # which is not modelled
            raise v.conflict()
        power = self.station.noise_powers((values["centre"],))[values["source"]][0]
        if power > self.station.setup.receiver_compression:
            self._report(1, "Input Overload")
        if values["detector"] != "AVER":
            power *= PEAK
        elif values["average"] == "LOG":
            power *= LOG_AVERAGE
        # Each point averages so few samples in a short sweep that its scatter must be skewed.
        samples = values["bandwidth"] * values["time"] / values["points"]
        sigma = math.sqrt(math.log1p(1 / samples)) if self.station.setup.imperfections else 0.0
        scatter = np.exp(sigma * self._scatter((values["points"],)) - sigma**2 / 2)
        trace = power * BOLTZMANN * T0 * values["bandwidth"] * scatter
        if values["type"] == "MAXH" and self._trace is not None and len(self._trace) == len(trace):
            trace = np.maximum(trace, self._trace)
        self._trace = trace
        self.done = self.now() + timing.RECEIVER_RETUNE + values["time"]

    def _trace_data(self, arguments: list[str]) -> str:
        v.keyword(v.expect(arguments, 1)[0], "TRACE1")
        if self._trace is None or self.now() < self.done:
            raise CommandError(-230, "Data corrupt or stale")
        shown = self._trace if self.values["unit"] == "W" else 10 * np.log10(self._trace / 1e-3)
        return ",".join(f"{value:.9e}" for value in shown)
