"""A noise bench worked out by Friis's formula, with none of labctl's own noise algebra."""

from dataclasses import dataclass

import numpy as np
import skrf

from labctl.records import NoiseCalibration, NoiseReadings, SourceStates
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters
from support import reference

DUT = reference("mos_open_short", "dut")
F = DUT.noise_frequency
S_DUT = DUT.s[np.isin(DUT.frequency, F)]
KGB = 1e-13 * (1 + F / 2e10)
ENR = np.full(len(F), 30.0)
GAMMA_NOISE_SOURCE = 0.06 * np.exp(-1j * F / 1e9)
GAMMA_RX = 0.25 * np.exp(-1j * F / 2e9)
RECEIVER_NOISE = (3.0, 45.0, 0.2 * np.exp(1j * F / 3e9))


def chain(a, b, c, d):
    return np.stack(np.broadcast_arrays(a + 0j * F, b, c, d), axis=-1).reshape(-1, 2, 2)


def line(loss, delay, z=50):
    angle = loss + 2j * np.pi * F * delay
    return chain(np.cosh(angle), z * np.sinh(angle), np.sinh(angle) / z, np.cosh(angle))


def tuner(susceptance, delay):
    """A slug on a lossy line, then the bias tee and probe."""
    slug = chain(1, 0, (0.01 + 1j) * susceptance / 50, 1)
    return line(0.1, 300e-12 - delay) @ slug @ line(0.01, delay) @ line(0.03, 170e-12, z=52)


_RNG = np.random.default_rng(0)
PATHS = np.array(
    [tuner(0, 0)] + [tuner(b, _RNG.uniform(0, 250e-12)) for b in np.geomspace(0.4, 9, 47)]
)
THRU = line(0.02, 2e-12, z=46)


def through(a, gamma):
    """Output reflection and available gain, from the Thevenin equivalent."""
    zs = 50 * (1 + gamma) / (1 - gamma)
    divider = a[..., 0, 0] + a[..., 1, 0] * zs
    z_out = (a[..., 0, 1] + a[..., 1, 1] * zs) / divider
    return (z_out - 50) / (z_out + 50), zs.real / z_out.real / abs(divider) ** 2


def noise_temperature(gamma, fmin, rn, gamma_opt):
    distance = abs(gamma - gamma_opt) ** 2 / ((1 - abs(gamma) ** 2) * abs(1 + gamma_opt) ** 2)
    return 290 * (fmin - 1 + 4 * rn / 50 * distance)


def power(gamma, available):
    mismatch = (1 - abs(gamma) ** 2) / abs(1 - gamma * GAMMA_RX) ** 2
    return KGB * mismatch * (available + noise_temperature(gamma, *RECEIVER_NOISE))


GAMMA_SOURCE, SOURCE_GAIN = through(PATHS, GAMMA_NOISE_SOURCE)
GAMMA_OUT, DUT_GAIN = through(skrf.network.s2a(S_DUT), GAMMA_SOURCE)
STATES = np.arange(0, 48, 3)


@dataclass
class Bench:
    room: float = 296.0
    chuck: float = 350.0
    rng: np.random.Generator | None = None  # None for a perfect bench
    scatter: float = 0.002
    trace: float = 2.5e-4
    source_warming: float = 0.0
    source_change: complex = 0j  # of its reflection, when it is on

    @property
    def hot_step(self):
        """Into a matched load."""
        return (1 - abs(GAMMA_SOURCE) ** 2) * SOURCE_GAIN * (290 * (1 + ENR) - self.room)

    def sources(self):
        """The reflection and the temperature at the probe tip, with the noise source off and on."""
        on = GAMMA_SOURCE, SOURCE_GAIN
        if self.source_change:
            on = through(PATHS, GAMMA_NOISE_SOURCE + self.source_change)
        own = self.room + self.source_warming, 290 * (1 + ENR)
        for (gamma, gain), kelvin in zip(((GAMMA_SOURCE, SOURCE_GAIN), on), own, strict=True):
            yield gamma, gain * kelvin + (1 - gain) * self.room

    def vna(self, s, sigma=None):
        sigma = sigma or self.trace
        return s if self.rng is None else s + self.rng.normal(0, sigma, (*s.shape, 2)) @ [1, 1j]

    def readings(self, states, *powers):
        cold, hot = (p[states] for p in powers)
        if self.rng is not None:
            cold, hot = (p * self.rng.normal(1, self.scatter, p.shape) for p in (cold, hot))
        return NoiseReadings(F, states, cold, hot, np.full(len(states), self.scatter))

    def calibration(self, states=STATES):
        powers = []
        for source, kelvin in self.sources():
            gamma, gain = through(THRU, source)
            powers.append(power(gamma, gain * kelvin + (1 - gain) * self.chuck))
        s = np.array([skrf.network.a2s(np.linalg.inv(PATHS[0]) @ path @ THRU) for path in PATHS])
        return NoiseCalibration(
            SourceStates(
                F, np.arange(48)[:, None], self.vna(s), self.vna(through(THRU, GAMMA_SOURCE)[0])
            ),
            self.vna(through(THRU, GAMMA_RX)[0]),  # the thru is symmetric
            self.readings(states, *powers),
            ENR,
            SOURCE_GAIN[0],
            self.room,
            self.chuck,
            self.source_warming,
        )

    def device(self, states=STATES, hot=False):
        """With `hot`, the first reading has a hot power."""
        powers = []
        for source, kelvin in self.sources():
            gamma, gain = through(skrf.network.s2a(S_DUT), source)
            t_device = noise_temperature(source, *ca_to_parameters(DUT.ca))
            read = power(gamma, gain * (kelvin + t_device))
            powers.append(np.where(abs(gamma) >= 1, 100 * read, read))  # it oscillates
        readings = self.readings(states, *powers)
        readings.hot[int(hot) :] = np.nan
        return readings, TwoPort(F, self.vna(S_DUT, 1e-3))
