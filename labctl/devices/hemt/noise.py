"""Pospieszalski's model: ri at the gate temperature, and rds at the drain temperature.

The gate's leakage adds its shot noise. See docs/methods/hemt.md.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from labctl.circuits.netlist import Values
from labctl.circuits.noise import noise_paths
from labctl.devices.band import along, band_mean, filled, model_columns, nfmin_db
from labctl.devices.hemt.circuit import NETLIST
from labctl.twoport.correlation import BOLTZMANN, CHARGE, correlation_coefficient
from labctl.twoport.matrix import Complex, Real, pack
from labctl.twoport.network import TwoPort

MODELS = {"model": "fitted sources", "pospieszalski": "Pospieszalski"}


def per_kelvin(elements: Values, frequency: Real) -> tuple[Complex, Complex]:
    """The intrinsic C_Y for each kelvin of the gate temperature, and of the drain temperature."""
    jw = 2j * np.pi * frequency
    ri, cgs, gm, tau, rds = (along(elements[name]) for name in ("ri", "cgs", "gm", "tau", "rds"))
    y11, y21 = (x / (1 + jw * ri * cgs) for x in (jw * cgs, gm * np.exp(-jw * tau)))
    gate = pack(
        abs(y11) ** 2 * ri, y11 * y21.conj() * ri, y21 * y11.conj() * ri, abs(y21) ** 2 * ri
    )
    return 4 * BOLTZMANN * gate, 4 * BOLTZMANN * pack(0, 0, 0, 1 / rds + 0 * frequency)


def shot_noise(conditions: Mapping[str, float]) -> float:
    return 2 * CHARGE * abs(conditions.get("ig", 0.0))


@np.errstate(all="ignore")
def figures(
    device: TwoPort,
    elements: Values,
    cy: Complex | None,
    temperature: Any,
    conditions: Mapping[str, float],
    weights: Real | None = None,
) -> tuple[dict[str, Real], dict[str, Real]]:
    if cy is None:
        return {}, {}
    f, shot = device.noise_frequency, pack(shot_noise(conditions), 0, 0, 0)
    copies = np.broadcast_shapes(cy.shape[:-3], *map(np.shape, (temperature, *elements.values())))
    gate, drain = per_kelvin(elements, f)
    data, by_gate, by_drain = map(_parts, (cy - shot, gate, drain))
    if weights is None:  # an error of the noise current at the input is about even over the band
        gain = np.median(abs(by_gate[..., 0] / by_gate[..., 1]).reshape(-1, len(f))[0])
        weights = np.array([1, gain**2, gain]) * np.ones((len(f), 1))
    weight = np.where(np.isfinite(data).all(axis=-1, keepdims=True), np.nan_to_num(weights), 0)

    def dot(a: Real, b: Real) -> Real:
        return np.asarray(np.sum(np.where(weight > 0, weight * a * b, 0), axis=(-2, -1)))

    gg, gd, dd = dot(by_gate, by_gate), dot(by_gate, by_drain), dot(by_drain, by_drain)
    with_gate, with_drain = dot(by_gate, data), dot(by_drain, data)
    gate_kelvin = (with_gate * dd - with_drain * gd) / (gg * dd - gd**2)

    def drain_kelvin(gate_kelvin: Any) -> Real:
        """With no ri there is no gate temperature, and none is needed."""
        return np.asarray((with_drain - np.where(gg > 0, gd * gate_kelvin, 0)) / dd)

    paths, ones = noise_paths(NETLIST, elements, f, temperature), np.isfinite(data[..., 0]) * 1.0
    sid = band_mean(data[..., 0], weight[..., 0])
    point = {
        "sid": sid,
        "gate_temperature": gate_kelvin,
        "drain_temperature": drain_kelvin(gate_kelvin),
        "drain_temperature_ambient": drain_kelvin(temperature),
        "sig_shot": np.asarray(shot_noise(conditions)),
        "gamma_gm": sid / (4 * BOLTZMANN * temperature * np.abs(elements["gm"])),
    }
    c = correlation_coefficient(cy)
    noise = {
        "sid": cy[..., 1, 1].real,
        "sig": cy[..., 0, 0].real,
        "c_real": c.real,
        "c_imag": c.imag,
    }
    for name, kelvin in zip(MODELS, (gate_kelvin, temperature), strict=True):
        first, second = (
            np.asarray(x)[..., None, None, None]
            for x in (np.where(gg > 0, kelvin, 0), drain_kelvin(kelvin))
        )
        noise |= model_columns({name: paths.chain_noise(first * gate + second * drain + shot)})
        missed = noise[f"nfmin_db_{name}"] - nfmin_db(device.ca)
        point[f"error_{name}"] = np.sqrt(band_mean(missed**2, ones * np.isfinite(missed)))
    return filled(point, copies), filled(noise, (*copies, len(f)))


def _parts(cy: Complex) -> Real:
    """In the order of the weights."""
    return np.stack([cy[..., 1, 1].real, cy[..., 0, 0].real, cy[..., 0, 1].imag], axis=-1)
