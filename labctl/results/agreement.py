"""How far a model lies from a measurement, in DC, S and noise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labctl.analysis.settings import DEFAULT_TEMPERATURE
from labctl.devices import DeviceKind
from labctl.flags import DOUBTFUL_BIAS, DOUBTFUL_NOISE
from labctl.point_result import PointResult
from labctl.records import SAME_TEMPERATURE
from labctl.twoport.grid import covered, nearest, on_grid
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, db

S_PARTS = tuple(f"s{ij}" for ij in (11, 12, 21, 22))
LEAST_CURRENT = 1e-4  # of the largest: below it, an error counts in amperes and not as a share

_SAME_VOLTAGE = 0.005


class Sample(NamedTuple):
    """A bias point as it is compared. A noise row that has no say is NaN."""

    values: Mapping[str, float]
    network: TwoPort | None


def sample_of(result: PointResult, kind: DeviceKind) -> Sample | None:
    """None for a point with no bias, or with a flag that spoils it."""
    volts = [result.values.get(terminal.voltage, np.nan) for terminal in kind.terminals]
    if not np.isfinite(volts).all() or not DOUBTFUL_BIAS.isdisjoint(result.flags):
        return None
    network = result.device if result.device and np.isfinite(result.device.s).any() else None
    if network and network.has_noise:
        spoilt = np.array([not DOUBTFUL_NOISE.isdisjoint(own) for own in result.noise_flags])
        network = replace(network, ca=np.where(spoilt[:, None, None], np.nan, network.ca))
    return Sample(result.values, network)


def current_names(kind: DeviceKind) -> list[str]:
    """A gate's leakage is seldom in a model, and is left out."""
    control, output = kind.terminals
    return [output.current, *[control.current] * kind.is_bipolar]


@np.errstate(all="ignore")
def departures(
    pairs: Sequence[tuple[Sample, Sample]], kind: DeviceKind
) -> dict[str, list[np.ndarray]]:
    """By quantity, each point's model less its measurement. A current has one array for all.

    Currents and Rn are in natural logarithms, NFmin is in dB, and S and Γopt are complex.
    """
    found: dict[str, list[np.ndarray]] = {}
    for name in current_names(kind):
        measured, model = (np.array([p[k].values.get(name, np.nan) for p in pairs]) for k in (0, 1))
        if np.isfinite(measured).any() and (least := LEAST_CURRENT * np.nanmax(np.abs(measured))):
            found[name] = [np.arcsinh(model / least) - np.arcsinh(measured / least)]
    for first, second in ((a.network, b.network) for a, b in pairs if a.network and b.network):
        inside = covered(second.frequency, first.frequency)
        error = second.s_at(first.frequency[inside]) - first.s[inside]
        own = dict(zip(S_PARTS, error.reshape(-1, 4).T, strict=True))
        if first.has_noise and second.has_noise:
            shared = on_grid(second.noise_frequency, first.noise_frequency)
            at = nearest(second.noise_frequency, first.noise_frequency[shared])
            a, b = ca_to_parameters(first.ca[shared]), ca_to_parameters(second.ca[at])
            own |= {"nfmin_db": db(b.fmin / a.fmin), "rn": np.log(b.rn / a.rn)}
            own["gamma_opt"] = b.gamma_opt - a.gamma_opt
        for name, values in own.items():
            found.setdefault(name, []).append(values)
    return found


def errors(pairs: Sequence[tuple[Sample, Sample]], kind: DeviceKind) -> dict[str, float]:
    """The rms of each of the `departures`, over all points and frequencies."""
    joined: dict[str, Real] = {n: np.abs(np.hstack(x)) for n, x in departures(pairs, kind).items()}
    known = {name: sizes[np.isfinite(sizes)] for name, sizes in joined.items()}
    return {name: float(np.sqrt(np.mean(x**2))) for name, x in known.items() if len(x)}


def shown(name: str, error: float) -> tuple[str, str]:
    """A quantity's label, and its error with the unit."""
    label = {"nfmin_db": "NFmin", "rn": "Rn", "gamma_opt": "Γopt"}.get(name, name.upper())
    if name in (*S_PARTS, "gamma_opt"):
        return label, f"{error:.2g}"
    return label, f"{error:.2g} dB" if name == "nfmin_db" else f"{100 * error:.3g} %"


def matched(
    measured: Iterable[PointResult], model: Iterable[PointResult], kind: DeviceKind
) -> list[tuple[Sample, Sample]]:
    """Each measured point with the model's at the same voltages and temperature, if it has one."""

    def place(sample: Sample) -> Real:
        volts = [sample.values.get(t.voltage, 0.0) / _SAME_VOLTAGE for t in kind.every_terminal]
        kelvin = sample.values.get("temperature", DEFAULT_TEMPERATURE)
        return np.nan_to_num([*volts, kelvin / SAME_TEMPERATURE])

    own = [sample for result in model if (sample := sample_of(result, kind))]
    places, lacks_s = np.array(list(map(place, own))), np.array([not s.network for s in own])
    pairs = []
    for sample in filter(None, (sample_of(result, kind) for result in measured if own)):
        distance = np.abs(places - place(sample)).max(axis=1)
        if distance.min() <= 1:
            worse = 2.0 * (distance > 1) + 1.0 * (lacks_s & bool(sample.network))
            pairs.append((sample, own[int(np.argmin(distance + 2 * worse))]))
    return pairs
