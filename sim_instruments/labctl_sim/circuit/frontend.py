"""The RF parts on either side of the wafer: noise source, cables, tuner, probes and receiver."""

import numpy as np

from labctl_sim.circuit.tuner import HOME, LIGHT, STEP, Position, slide_screw
from labctl_sim.circuit.waves import T0, Complex, Real, Waves, connect, line, matrix, passive, shunt
from labctl_sim.setup import Setup, Table

INPUT_DELAY = 1.1e-9  # noise source to probe tip
FEED_DELAY = 0.17e-9  # from the tuner's probes at home, through the bias tee, to the probe tip
FEED_SHARE = 0.2  # of the input loss ahead of the probe, in dB, that lies in that feed
OUTPUT_DELAY = 0.21e-9
# What can be connected at the input of the path: the noise source, off and on, or a standard.
STANDARDS = {"short": -1.0, "open": 1.0, "load": 0.0}
OFFSET_LOSS = 2e8  # dB per second of a standard's line at 1 GHz, rising as √f
_RIPPLE_DELAYS = (0.1e-9, 2e-9)


class FrontEnd:
    """The RF path on both sides of the wafer. All but the probes is at the room's temperature."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._flaws = setup, setup.present
        self._room = setup.room_temperature
        tuner = setup.instruments.get("tuner")
        self.real_tuner = self._flaws.real_tuner and bool(tuner and tuner.model == "focus_ituner")
        rng = setup.constant("front end")
        self._phases = rng.uniform(0, 2 * np.pi, 3)
        self._ripples = rng.uniform(*_RIPPLE_DELAYS, (2, 3)), rng.uniform(0, 2 * np.pi, (2, 3))

    def hot_temperature(self, frequency: Real) -> Real:
        enr_db = _interpolate(self._setup.enr_db, frequency) + self._ripple(frequency, 0)
        return T0 * (1 + 10 ** (enr_db / 10))

    def source(self, frequency: Real, position: Position) -> Waves:
        """From the noise source, which is off and whose noise is left out, to the probe tip."""
        return connect(self.termination(frequency, "off"), self.input_path(frequency, position))

    def termination(self, frequency: Real, connected: str) -> Waves:
        """From a matched resistor to the input switch.

        It is that of the noise source, "off" or "on", or of one of the `STANDARDS`.
        """
        parts = [_mismatch(self._reflection(frequency, connected))]
        if size := self._flaws.connector:
            parts.append(_mismatch(size * _turning(frequency, 0.11e-9, self._phases[0])))
        return connect(*parts)

    def input_path(
        self, frequency: Real, position: Position, miss: complex = 0, warming: float = 0.0
    ) -> Waves:
        """From the input switch to the probe tip. At home it is a matched line.

        `miss` is by how much the tuner misses its reflection; both turn alike with frequency.
        `warming` is the probe's rise above the room.
        """
        probe_db = self._probe_db(frequency, whole_db := self._line_loss_db(frequency))
        loss_db, feed = whole_db - probe_db, FEED_DELAY + position[0] * STEP / LIGHT
        path = connect(
            line(frequency, INPUT_DELAY - feed, (1 - FEED_SHARE) * loss_db, self._room),
            shunt(slide_screw(frequency, position, self.real_tuner), self._room),
            line(frequency, feed, FEED_SHARE * loss_db, self._room),
        )
        if miss:
            s11, s21, s22 = path.s[:, 0, 0], path.s[:, 1, 0], path.s[:, 1, 1]
            missed = s22 + miss * _turning(frequency, 2 * feed)
            s21 = s21 * np.sqrt((1 - abs(missed) ** 2) / (1 - abs(s22) ** 2))  # the rest passes
            path = passive(matrix(s11, s21, s21, missed), self._room)
        if not probe_db.any():
            return path
        return connect(path, line(frequency, 0.0, probe_db, self._room + warming))

    def output_path(self, frequency: Real, warming: float = 0.0) -> Waves:
        """From the probe tip to the output switch."""
        loss_db = 0.3 + 0.12 * np.sqrt(frequency / 1e9)
        probe_db = self._probe_db(frequency, loss_db)
        cable = line(frequency, OUTPUT_DELAY, loss_db - probe_db, self._room)
        if not probe_db.any():
            return cable
        return connect(line(frequency, 0.0, probe_db, self._room + warming), cable)

    def corrected_input(self, frequency: Real, position: Position, miss: complex = 0) -> Waves:
        """What is left of the input path once a calibration has removed it as it was at home."""
        undo = line(frequency, -INPUT_DELAY, -self._line_loss_db(frequency), 0.0)
        return connect(undo, self.input_path(frequency, position, miss))

    def receiver(
        self, frequency: Real, warming: float = 0.0, switch_db: float = 0.0, idle: bool = False
    ) -> Waves:
        """From the probe tip to the detector.

        The amplifier adds one noise wave to what it takes in and sends another out of its input.
        Their two powers and complex correlation are its four noise parameters.
        """
        ghz = frequency / 1e9
        gamma = (0.15 + 0.003 * ghz) * np.exp(1j * (0.6 - 0.25 * ghz))
        if idle:
            turning = _turning(frequency, 0.05e-9, self._phases[1])
            gamma = gamma + self._flaws.receiver_reflection * turning
        gain = 10 ** ((30 - 0.15 * ghz + 0.3 * np.sin(0.9 * ghz)) / 20)
        outward, inward = 260 + 2 * ghz, (550 + 4 * ghz) * gain**2
        cross = 0.35 * np.exp(1j * (2.0 - 0.18 * ghz)) * np.sqrt(outward * inward)
        amplifier = Waves(matrix(gamma, 0, gain, 0), matrix(outward, cross, cross.conj(), inward))
        switch = [line(frequency, 0.0, switch_db, self._room)] if switch_db else []
        return connect(self.output_path(frequency, warming), *switch, amplifier)

    def available_loss_db(self, frequency: Real) -> Real:
        """From the noise source, while it is off, to the probe tip with the tuner at home."""
        s = self.source(frequency, HOME).s
        return -10 * np.log10(abs(s[:, 1, 0]) ** 2 / (1 - abs(s[:, 1, 1]) ** 2))

    def _reflection(self, frequency: Real, connected: str) -> Complex:
        flaws = self._flaws
        if connected in STANDARDS:
            loss_db = OFFSET_LOSS * flaws.coaxial_offset * np.sqrt(frequency / 1e9)
            there_and_back = 10 ** (-loss_db / 10) * _turning(frequency, 2 * flaws.coaxial_offset)
            return STANDARDS[connected] * there_and_back
        change = flaws.source_change * _turning(frequency, 0.09e-9, self._phases[2])
        return flaws.source_reflection * _turning(frequency, 0.07e-9) + change * (connected == "on")

    def _probe_db(self, frequency: Real, most: Real) -> Real:
        return np.minimum(_interpolate(self._setup.probe_loss_db, frequency), most)

    def _ripple(self, frequency: Real, which: int) -> Real:
        """Half of the variance, from three echoes."""
        delays, phases = (values[which, :, None] for values in self._ripples)
        waves = np.sin(2 * np.pi * frequency * delays + phases)
        return np.asarray(self._flaws.ripple * waves.sum(axis=0) / np.sqrt(3))

    def _line_loss_db(self, frequency: Real) -> Real:
        """The matched loss that gives the stated available gain from the mismatched source.

        A line that passes g of the power has Ga = g·(1 − |Γ|²) / (1 − g²·|Γ|²).
        """
        stated = _interpolate(self._setup.input_loss_db, frequency) + self._ripple(frequency, 1)
        available, r = 10 ** (-np.maximum(stated, 0) / 10), self._flaws.source_reflection**2
        g = 2 * available / (1 - r + np.sqrt((1 - r) ** 2 + 4 * r * available**2))
        return -10 * np.log10(g)


def _mismatch(gamma: Complex) -> Waves:
    """Lossless, with this reflection at port 2."""
    through = np.sqrt(np.maximum(1 - abs(gamma) ** 2, 0))
    return passive(matrix(-gamma.conj(), through, through, gamma), 0.0)


def _turning(frequency: Real, delay: float, phase: float = 0.0) -> Complex:
    return np.exp(1j * (phase - 2 * np.pi * frequency * delay))


def _interpolate(table: Table, frequency: Real) -> Real:
    return np.interp(frequency, [f for f, _ in table], [db for _, db in table])
