"""Where the noise is made: the map of every node, the sums over regions, and the profile."""

from collections.abc import Mapping

import numpy as np

from labctl.physics.device import figures, representations
from labctl.physics.device.engine import Response, State
from labctl.physics.device.grid import faces
from labctl.physics.device.structure import Structure
from labctl.store.layout import Table
from labctl.twoport.correlation import CHARGE
from labctl.twoport.matrix import Complex, Mask, Real

CARRIERS = ("electrons", "holes")
SOURCES = (*CARRIERS, "recombination")
_DENSITIES = [name for form in representations.FORMS.values() for name in form[:2]]

Parts = dict[tuple[str, str], Complex]  # in Y form, by region and carrier


def _units() -> dict[str, str]:
    units = {"x": "m", "y": "m", "volume": "m^3", "region": "text", "carrier": "text"}
    units |= {"germanium": "1", "potential": "V", "tau_diff": "s/m"}
    units |= {"electron_temperature": "K", "electron_velocity": "m/s"}
    units |= dict.fromkeys(("sibic_real", "sibic_imag"), "A^2/Hz")
    units |= dict.fromkeys(("donors", "acceptors", *CARRIERS), "1/m^3")
    for source in SOURCES:
        for name, unit in representations.UNITS.items():
            units[f"concentration_{source}_{name}"] = f"{unit}/m^3"
            units[f"contribution_{source}_{name}"] = f"{unit}/m"
    for carrier in CARRIERS:
        units[f"source_{carrier}_local"] = "A^2/Hz/m"
        for name in _DENSITIES:
            units[f"field_{carrier}_{name}"] = "ohm^2/m^2" if name[1] == "v" else "1/m^2"
    return units | representations.UNITS | {"source_recombination_local": "A^2/Hz/m^3"}


UNITS = _units()


def node_map(structure: Structure, state: State, response: Response, frequency: float) -> Table:
    """The map of where the noise is made, with a row for each node of the silicon.

    A node's noise concentration is its local source times its impedance field |∇G|².
    """
    x, y = np.meshgrid(structure.x, structure.y, indexing="ij")
    table = {"frequency": np.full(x.shape, frequency), "x": x, "y": y, "volume": state.volume}
    table["electron_temperature"] = state.temperature
    table["electron_velocity"] = np.linalg.norm(state.velocity, axis=-1)
    for source in SOURCES:
        table[f"source_{source}_local"] = response.local_source[source]
        named = representations.columns(response.concentration[source], response.y)
        for name in _DENSITIES if source in CARRIERS else ():
            # Scaled from the output's |∇G|². The node's own source would not do as a divisor:
            # at a contact it lies decades below that on the node's edges.
            output = response.concentration[source][..., 1, 1].real
            ratio = np.divide(named[name], output, out=np.zeros(x.shape), where=output > 0)
            table[f"field_{source}_{name}"] = ratio * response.field[source][..., 1]
        table |= {f"concentration_{source}_{name}": value for name, value in named.items()}
    return {name: column[structure.silicon] for name, column in table.items()}


def regional_parts(regions: Mapping[str, Mask], volume: Real, response: Response) -> Parts:
    return {
        (region, source): np.tensordot(volume[nodes], response.concentration[source][nodes], 1)
        for region, nodes in regions.items()
        for source in SOURCES
    }


def region_table(frequency: Real, y: Complex, parts: list[Parts], rb: float | None = None) -> Table:
    """A row for each frequency, region and carrier. With an HBT's `rb`, its intrinsic noise too."""
    keys = list(parts[0])
    cy = np.array([[part[key] for key in keys] for part in parts])
    named = representations.columns(cy, y[:, None])
    if rb is not None:
        inner = figures.behind_rb(y[:, None], cy, rb)
        named |= {"sib": inner[..., 0, 0].real, "sic": inner[..., 1, 1].real}
        named |= {"sibic_real": inner[..., 0, 1].real, "sibic_imag": inner[..., 0, 1].imag}
    return {
        "frequency": np.repeat(frequency, len(keys)),
        "region": np.array([region for region, _ in keys] * len(parts)),
        "carrier": np.array([carrier for _, carrier in keys] * len(parts)),
        **{name: column.ravel() for name, column in named.items()},
    }


def mean_motion(state: State, axis: int) -> Table:
    """The electrons' temperature, and their velocity along the profile, each averaged across it."""
    count = state.electrons * state.volume
    along = state.velocity[..., 1 - axis]
    return {
        "electron_temperature": np.average(state.temperature, axis, count),
        "electron_velocity": np.average(along, axis, count),
    }


def contributions(volume: Real, response: Response, lines: Real, axis: int) -> Table:
    """Noise per length along `lines`, summed across the other `axis`."""
    table = {}
    for source in SOURCES:
        summed = np.sum(volume[..., None, None] * response.concentration[source], axis=axis)
        for name, value in representations.columns(summed, response.y).items():
            table[f"contribution_{source}_{name}"] = value / np.diff(faces(lines))
    return table


@np.errstate(all="ignore")
def differential_transit_time(structure: Structure, volume: Real, slow: Response) -> Real:
    """The transit time per depth, q·∂n/∂JC at constant VCE. Its integral is 1/(2π·fT)."""
    charge = CHARGE * np.sum(volume * slow.dn[..., 0].real, axis=0)
    return charge / slow.y[1, 0].real / np.diff(faces(structure.y))
