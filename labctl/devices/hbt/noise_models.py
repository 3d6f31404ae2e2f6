"""The noise transit time, and the compact noise models laid against a measurement (Cui 1.3)."""

import numpy as np

from labctl.circuits.netlist import Values
from labctl.circuits.noise import NoisePaths, noise_paths
from labctl.devices.band import along, band_mean, cost_columns, filled, model_columns, nfmin_db
from labctl.devices.hbt.circuit import netlist_of
from labctl.devices.hbt.direct import h11_intercept
from labctl.twoport.convert import Z0
from labctl.twoport.correlation import BOLTZMANN, CHARGE, T0, correlation_coefficient, cy_to_ca
from labctl.twoport.matrix import Complex, Real, pack
from labctl.twoport.network import TwoPort

_NEWTON_STEPS = 3


@np.errstate(all="ignore")
def figures(
    device: TwoPort,
    elements: Values,
    cy: Complex | None,
    temperature: float | Real,
    conditions: Values,
    weights: Real | None = None,
) -> tuple[dict[str, Real], dict[str, Real]]:
    """Results per point, (...), and per noise frequency, (..., frequency).

    `weights` is (frequency, 3): the inverse variances of sic, sib and Im⟨ib·ic*⟩.
    """
    shapes = [device.s.shape[:-3], np.shape(temperature), *map(np.shape, elements.values())]
    shot = {"sib": _shot(conditions, "ib"), "sic": _shot(conditions, "ic")}
    point, band = {"rb_h11": h11_intercept(device.s)} | _forecast(elements, shot, temperature), {}
    if cy is not None:
        f = device.noise_frequency
        fitted = fit_transport(f, cy, weights)
        if "sic" in elements:  # the fit to S and noise together has found them
            fitted = {name: elements[name] for name in (*fitted, "sib_rise")}
        point |= fitted
        c = correlation_coefficient(cy)
        band = {"sib": cy[..., 0, 0].real, "sic": cy[..., 1, 1].real}
        band |= {"c_real": c.real, "c_imag": c.imag}

        predicted = {
            "spice": transport_sources(shot | {"tau_n": np.zeros(())}, f),
            "van_vliet": _van_vliet(elements, shot["sib"], shot["sic"], f, temperature),
            "transport": transport_sources(shot | {"tau_n": fitted["tau_n"]}, f),
            "model": transport_sources(fitted, f),
        }
        paths, measured = (
            noise_paths(netlist_of(elements), elements, f, temperature),
            nfmin_db(device.ca),
        )
        compared = np.isfinite(measured) & np.isfinite(cy).all(axis=(-2, -1))
        chains = {name: paths.chain_noise(sources) for name, sources in predicted.items()}
        chains["crowding"] = chains["spice"] + _crowding(paths, elements, shot["sib"], temperature)
        apart = predicted["model"] * np.eye(2)
        band |= model_columns(chains) | cost_columns(
            chains["model"], {"y": paths.chain_noise(apart)}
        )
        low_injection = predicted["van_vliet"][..., 0, 0].real
        band["high_injection_factor"] = band["sib"] / low_injection
        point["high_injection_factor"] = fitted["sib"] / low_injection[..., 0]
        for name in chains:
            nfmin = band[f"nfmin_db_{name}"]
            point[f"error_{name}"] = np.sqrt(
                band_mean((nfmin - measured) ** 2, np.where(compared, 1.0, 0.0))
            )

    batch = np.broadcast_shapes(*shapes, *map(np.shape, point.values()))
    return filled(point, batch), filled(band, (*batch, len(device.noise_frequency)))


def _forecast(elements: Values, shot: Values, temperature: float | Real) -> dict[str, Real]:
    """Rn and the 50 Ω noise figure that the circuit has with plain shot noise, at 10 GHz."""
    f = np.array([10e9])
    paths = noise_paths(netlist_of(elements), elements, f, temperature)
    ca = paths.chain_noise(transport_sources({**shot, "tau_n": 0.0}, f))[..., 0, :, :].real
    ohms = ca / (4 * BOLTZMANN * T0)
    excess = ohms[..., 0, 0] / Z0 + 2 * ohms[..., 0, 1] + ohms[..., 1, 1] * Z0
    return {"rn_shot": ohms[..., 0, 0], "nf50_shot_db": 10 * np.log10(1 + excess)}


def transport_sources(sources: Values, frequency: Real) -> Complex:
    """C_Y of the transport model (Cui 1.35 to 1.37), with `sib` for 2q·Ib and `sic` for 2q·Ic.

    Stored charge adds the share `sib_rise` to the rise of sib, with no correlation.
    """
    sib, sic, tau_n = (along(sources[name]) for name in ("sib", "sic", "tau_n"))
    lead = np.expm1(2j * np.pi * frequency * tau_n)
    rise = sic * np.abs(lead) ** 2 * (1 + along(sources.get("sib_rise", 0.0)))
    return pack(sib + rise, sic * lead, sic * lead.conj(), sic)


def fit_transport(frequency: Real, cy: Complex, weights: Real | None) -> dict[str, Real]:
    """`sic`, `tau_n` and the flat part `sib` of the transport model, with no use of DC currents.

    tau_n follows from Im⟨ib·ic*⟩ = sic·sin(ω·tau_n), which is of first order in ω; the real part
    and the rise of sib are of second order.
    """
    weights = np.ones((len(frequency), 3)) if weights is None else weights
    good = np.isfinite(cy).all(axis=(-2, -1)) & np.isfinite(weights).all(axis=-1)
    w_out, w_in, w_cross = (np.where(good, w, 0) for w in np.moveaxis(weights, -1, 0))
    omega = 2 * np.pi * frequency
    sic = band_mean(cy[..., 1, 1].real, w_out)
    turn = 1 + cy[..., 0, 1] / np.where(sic > 0, sic, np.nan)[..., None]  # exp(jω·tau_n)

    def regress(miss: Real, slope: Real) -> Real:
        return band_mean(miss * slope, w_cross) / band_mean(slope**2, w_cross)

    tau_n = regress(np.angle(turn), omega)
    for _ in range(_NEWTON_STEPS):
        phase = omega * tau_n[..., None]
        tau_n = tau_n + regress(turn.imag - np.sin(phase), omega * np.cos(phase))
    rise = 4 * sic[..., None] * np.sin(omega * tau_n[..., None] / 2) ** 2
    return {"sic": sic, "sib": band_mean(cy[..., 0, 0].real - rise, w_in), "tau_n": tau_n}


def _van_vliet(
    elements: Values, sib: Real, sic: Real, frequency: Real, temperature: float | Real
) -> Complex:
    """Cui (1.14) to (1.16) on the hybrid π, in which the capacitances cancel."""
    gm, gbe, go, tau = (along(elements.get(name, 0.0)) for name in ("gm", "gbe", "go", "tau"))
    kt, sib, sic = BOLTZMANN * along(temperature), along(sib), along(sic)
    cross = 2 * kt * gm * np.exp(-2j * np.pi * frequency * tau) - sic  # ⟨ic·ib*⟩
    return pack(4 * kt * gbe - sib, cross.conj(), cross, sic + 4 * kt * go)


def _crowding(paths: NoisePaths, elements: Values, sib: Real, temperature: float | Real) -> Complex:
    """What (10/3)·q·IB across the inner base resistance adds to the chain matrix (Cui 1.10)."""
    ohms = elements["rb"] - elements.get("rbx", 0.0)
    share = 5 / 3 * sib * ohms / (4 * BOLTZMANN * temperature)  # of that resistor's thermal noise
    return cy_to_ca(along(share)[..., None, None] * paths.by_resistor["rbi"], paths.y)


def _shot(conditions: Values, name: str) -> Real:
    """2q·I. The models say nothing of a reversed current, such as Ib in avalanche."""
    current = np.asarray(conditions.get(name, np.nan), dtype=float)
    return np.where(current >= 0, 2 * CHARGE * current, np.nan)
