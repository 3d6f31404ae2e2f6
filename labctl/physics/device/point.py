"""One solved bias as a point of a run."""

import numpy as np

from labctl.physics.device import figures, tables
from labctl.physics.device.engine import Response, Solver, State
from labctl.physics.device.hbt import Hbt
from labctl.physics.device.mosfet import Mosfet
from labctl.physics.device.structure import Structure
from labctl.physics.model import Solved, source_columns, terminal_columns
from labctl.store.layout import Table
from labctl.twoport.correlation import BOLTZMANN

Device = Hbt | Mosfet

QUASI_STATIC = 1e3  # Hz
# Their noise is the thermal noise of an HBT's three resistances.
_MAJORITY = (("emitter", "electrons"), ("base", "holes"), ("collector", "electrons"))
UNITS = tables.UNITS | {
    "spot_ft": "Hz",
    "gd0": "S",
    "jc": "A/m^2",
    "rb_circle": "ohm",
    **dict.fromkeys(("vgs_terminal", "vds_terminal"), "V"),
    **dict.fromkeys(("nfmin_db_electrons", "nfmin_db_holes"), "dB"),
    **dict.fromkeys(("sib_van_vliet", "sic_van_vliet"), "A^2/Hz"),
    **dict.fromkeys(("c_mag", "ch_mag", "gamma"), "1"),
}


def solve_point(
    device: Device, structure: Structure, solver: Solver, voltages: tuple[float, float]
) -> Solved:
    """Solve one bias, with its noise and tables. Raises AnalysisError if it does not converge."""
    values = {}
    if isinstance(device, Mosfet):
        solver.solve(voltages[0], 0.0)
        values["gd0"] = float(solver.small_signal(QUASI_STATIC).y[1, 1].real)
    state = solver.solve(*voltages)
    bias = device.describe(voltages, state.currents)
    regions, frequency = device.regions(structure), np.array(device.frequencies)
    spot = solver.small_signal(device.spot)
    ys, cys, parts = [], [], []
    for f in device.frequencies:
        response = spot if f == device.spot else solver.small_signal(f)
        ys.append(response.y)
        cys.append(response.cy)
        parts.append(tables.regional_parts(regions, state.volume, response))
    y, cy = np.array(ys), np.array(cys)
    noise = figures.correlations(y, cy)
    ft = figures.transit_frequency(spot.y, device.spot)
    values["spot_ft"] = ft

    for carrier in tables.CARRIERS:
        alone = [sum(c for (_, own), c in part.items() if own == carrier) for part in parts]
        noise[f"nfmin_db_{carrier}"] = figures.nfmin_db(y, np.array(alone))

    if isinstance(device, Mosfet):
        noise["gamma"] = cy[:, 1, 1].real / (4 * BOLTZMANN * device.temperature * values["gd0"])
        values |= figures.of_channel(y[0], cy[0], values["gd0"], device.temperature)
        profile, by_region = (
            _along_channel(structure, state, spot),
            tables.region_table(frequency, y, parts),
        )
        if (z := device.resistances.matrix).any():
            noise |= source_columns("mosfet", cy)
            y, cy = figures.in_series(y, cy, z, device.temperature)
            noise |= terminal_columns("mosfet", cy)
            outer = voltages + z.real @ state.currents
            values |= {"vgs_terminal": float(outer[0]), "vds_terminal": float(outer[1])}
    else:
        rb = np.nan
        if np.isfinite(ft):
            circle = [solver.small_signal(share * ft).y for share in figures.CIRCLE]
            rb = figures.base_resistance(np.array(circle))
        values |= {"jc": bias["ic"] / device.area, "rb_circle": rb}
        thermal = np.array([sum(part[key] for key in _MAJORITY) for part in parts])
        noise |= source_columns("hbt", figures.behind_rb(y, cy - thermal, rb))
        noise |= terminal_columns("hbt", cy)
        currents = bias["ib"], bias["ic"]
        for part, here in zip(parts, y, strict=True):
            part |= figures.compact_terms(here, rb, *currents, device.temperature)
        model = figures.van_vliet(y, thermal, rb, *currents, device.temperature)
        noise |= {"sib_van_vliet": model[:, 0, 0].real, "sic_van_vliet": model[:, 1, 1].real}
        by_region = tables.region_table(frequency, y, parts, rb)
        profile = _in_depth(structure, state, spot, solver.small_signal(QUASI_STATIC))
    made = {
        "map": tables.node_map(structure, state, spot, device.spot),
        "regions": by_region,
        "profile": {"frequency": np.full_like(profile["potential"], device.spot), **profile},
    }
    is_hot = isinstance(device, Hbt) and structure.relaxation_time > 0 and voltages[1] > voltages[0]
    return Solved(bias, frequency, y, cy, values, noise, made, ("back_diffusion",) * is_hot)


def _along_channel(structure: Structure, state: State, spot: Response) -> Table:
    surface = int(np.searchsorted(structure.y, 0))
    return {
        "x": structure.x,
        "potential": state.potential[:, surface],
        "electrons": state.electrons[:, surface],
        **tables.mean_motion(state, axis=1),
        **tables.contributions(state.volume, spot, structure.x, axis=1),
    }


def _in_depth(structure: Structure, state: State, spot: Response, slow: Response) -> Table:
    return {
        "y": structure.y,
        "germanium": structure.germanium[0],
        "donors": structure.donors[0],
        "acceptors": structure.acceptors[0],
        "potential": state.potential[0],
        "electrons": state.electrons[0],
        "holes": state.holes[0],
        **tables.mean_motion(state, axis=0),
        "tau_diff": tables.differential_transit_time(structure, state.volume, slow),
        **tables.contributions(state.volume, spot, structure.y, axis=0),
    }
