"""Hot electrons, against closed forms and the limits that theory gives."""

import numpy as np
import pytest
import yaml
from pytest import approx

from devsim_support import needs_devsim
from engine_structures import UM, bar, bipolar, lines, mosfet
from labctl import open_run
from labctl.physics.device import load
from labctl.physics.device.engine import Solver
from labctl.sequence.document import Document
from labctl.twoport.correlation import BOLTZMANN, CHARGE, thermal
from runs import THOROUGH, labctl, read_csv
from support import ROOT

pytestmark = needs_devsim

TAU, SATURATED = 0.3e-12, 1.07e5


def example(name, **changes):
    data = yaml.safe_load((ROOT / "sequences" / f"{name}.yaml").read_text())
    for key, value in changes.items():
        data[key] = data[key] | value if isinstance(value, dict) else value
    return yaml.safe_dump(data)


def solved(name, **changes):
    return list(load(Document(example(name, **changes), name)).solve([]))


@pytest.mark.parametrize(
    ("structure", "gate"),
    [
        (mosfet(relaxation_time=TAU, surface_mobility=True), 1.0),
        (bipolar(relaxation_time=TAU), 0.0),
    ],
    ids=["mosfet", "bipolar"],
)
def test_without_current_the_noise_is_thermal(structure, gate):
    with Solver(structure) as solver:
        solver.solve(gate, 0.0)
        for frequency in (1e6, 1e9, 1e11):
            response = solver.small_signal(frequency)
            wanted = thermal(response.y, 300)
            size = np.sqrt(np.diag(wanted.real))
            worst = np.max(np.abs(response.cy - wanted) / np.outer(size, size))
            print(f"{frequency:g} Hz: within {worst:.1e}")
            assert worst < 0.005


def test_a_uniform_bar_has_the_closed_forms_velocity_and_temperature():
    """Its electrons give the lattice all that the field gives them: q·v·E = (3/2)·k·(Tn − T)/τ."""
    y = lines(0, 60, 3 * UM)
    with Solver(bar(y, 1e23, 0, relaxation_time=TAU)) as solver:
        slow = solver.solve(0.0, 1e-3).currents[1] / (CHARGE * 1e23 * UM**2) / (1e-3 / y[-1])
        for volts in (1.0, 4.0, 8.0):
            state = solver.solve(0.0, volts)
            field = np.gradient(state.potential[1], y)[30]
            velocity = slow * field / np.hypot(1, slow * field / SATURATED)
            kelvin = 300 + 2 / 3 * CHARGE * TAU * velocity * field / BOLTZMANN
            found = state.velocity[1, 30, 1], state.temperature[1, 30]
            print(f"{field:.3g} V/m: {found} for {velocity:.5g} m/s and {kelvin:.1f} K")
            assert found == approx((velocity, kelvin), rel=0.005)
    assert velocity > 0.8 * SATURATED and kelvin > 700


def test_the_admittance_is_the_slope_of_the_currents():
    """So the Jacobian has all that the surface's field and the temperature do to the mobility."""
    with Solver(mosfet(relaxation_time=TAU, surface_mobility=True)) as solver:
        bias, step = np.array([1.0, 0.3]), 1e-3
        solver.solve(*bias)
        y = solver.small_signal(1.0).y[1].real
        moved = [solver.solve(*(bias + x)).currents[1] for x in step * np.r_[np.eye(2), -np.eye(2)]]
    assert y == approx(np.subtract(moved[:2], moved[2:]) / (2 * step), rel=1e-4)


def test_a_long_channel_has_the_gamma_of_drift_diffusion():
    long = {"geometry": {"length": "5 um", "oxide": "10 nm"}, "doping": {"body": "1e17 cm-3"}}
    long |= {"bias": {"vgs": "1.5 V", "vds": "1.5 V"}, "frequencies": "100 kHz"}
    hot, cool = (
        solved("mosfet_2d", **long, mesh=1 if THOROUGH else 0.4, transport=transport)[0]
        for transport in ("energy-balance", "drift-diffusion")
    )
    print(f"γ {hot.values['gamma_gd0']:.4f}, and {cool.values['gamma_gd0']:.4f} with no heating")
    assert hot.values["gamma_gd0"] == approx(cool.values["gamma_gd0"], rel=0.05)


@pytest.mark.skipif(not THOROUGH, reason="takes minutes; set LABCTL_THOROUGH")
def test_halving_the_mesh_hardly_moves_gamma():
    bias = {"vgs": ["0.3 V", "0.6 V", "1 V"]}
    runs = [solved("mosfet_50nm", mesh=mesh, bias=bias, frequencies="5 GHz") for mesh in (1, 2)]
    coarse, fine = (np.array([point.values["gamma_gm"] for point in run]) for run in runs)
    print(f"γ_gm {coarse}, and on half the steps {fine}; ID {[p.bias['id'] for p in runs[1]]}")
    assert coarse == approx(fine, rel=0.03)


def test_the_50_nm_example_is_near_cuis(tmp_path):
    coarse = {} if THOROUGH else {"mesh": 0.4, "bias": {"vgs": ["0.3 V", "1 V"]}}
    (tmp_path / "m.yaml").write_text(example("mosfet_50nm", **coarse))
    outcome = labctl("simulate", "device", tmp_path / "m.yaml", "--out", tmp_path / "a.h5")
    assert outcome.status == 0, outcome.err
    assert labctl("export", tmp_path / "a.h5", "--format", "csv", "--out", tmp_path).status == 0
    points, nodes = (read_csv(tmp_path / f"{name}.csv") for name in ("points", "map"))
    print(
        {name: points[name].round(3) for name in ("vgs", "gamma_gm", "c_imag")}, points["id"] / 2e-6
    )
    assert points["gamma_gm"][[0, -1]] == approx([0.86, 2.86], rel=0.3)
    assert (
        nodes["electron_temperature"].max() > 2000 and nodes["electron_velocity"].max() > SATURATED
    )
    # The resistances, as two-ports in series: Z and C_Z add.
    with open_run(tmp_path / "a.h5") as run:
        noise, last = run.noise(), run.network(len(points["point"]) - 1)
    f, regions = last.f, read_csv(tmp_path / "regions.csv")
    own = regions["point"] == points["point"][-1]
    inner = [regions["sv1"][own & (regions["frequency"] == x)].sum() for x in f]
    rows = noise["point"] == points["point"][-1]
    sig, sid = (noise[f"{name}_terminal"][rows] for name in ("sig", "sid"))
    cross = (noise["c_real_terminal"] + 1j * noise["c_imag_terminal"])[rows] * np.sqrt(sig * sid)
    z11, z12 = last.z[:, 0].T
    outer = abs(z11) ** 2 * sig + abs(z12) ** 2 * sid + 2 * (z11 * z12.conj() * cross).real
    assert outer - inner == approx(4 * BOLTZMANN * 300 * (120 + 45), rel=1e-4, abs=0)
    assert points["vds_terminal"] == approx(1 + 90 * points["id"])


def test_an_implant_has_its_gaussians():
    structure = load(Document(example("mosfet_50nm"), "m")).device.structure()
    column = structure.donors[np.argmin(np.abs(structure.x + 15e-9))]  # in the extension
    inside = (structure.y > 12e-9) & (structure.y < 20e-9)
    wanted = 1.5e27 * 15.0 ** -((structure.y[inside] / 15e-9) ** 2)  # 1e20 cm⁻³ at 15 nm
    assert column[inside] == approx(wanted, rel=0.02)
    assert structure.donors == approx(structure.donors[::-1], rel=1e-6, abs=1e10)


def test_an_hbt_with_hot_electrons_is_flagged():
    bias = {"vbe": "0.2 V", "vce": ["0 V", "0.25 V"]}
    found = solved(
        "sige_hbt", transport="energy-balance", mesh=0.25, bias=bias, frequencies="1 GHz"
    )
    assert [point.flags for point in found] == [(), ("back_diffusion",)]
