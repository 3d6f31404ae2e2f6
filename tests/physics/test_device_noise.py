"""Coarse transistors against the limits that theory gives."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml

from devsim_support import needs_devsim
from labctl.errors import AnalysisError
from labctl.physics import channel
from labctl.physics.device import figures, grid, load, point
from labctl.physics.device.tables import SOURCES
from labctl.sequence.document import Document
from labctl.twoport.correlation import BOLTZMANN, CHARGE, cy_to_ca, thermal
from runs import thorough

pytestmark = needs_devsim

EXAMPLES = Path(__file__).parents[2] / "sequences"


def model(name, **changes):
    data = yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())
    for key, value in changes.items():
        data[key] = data[key] | value if isinstance(value, dict) else value
    return load(Document(yaml.safe_dump(data), name))


@cache
def hbt():
    """At zero bias, at a low current, and near the least NFmin."""
    sweep = model("sige_hbt", mesh=0.5, frequencies=["1 MHz", "10 GHz"])
    structure = sweep.device.structure()
    with point.Solver(structure) as solver:
        biases = (0.0, 0.0), (0.65, 1.0), (0.82, 1.0)
        return [point.solve_point(sweep.device, structure, solver, bias) for bias in biases]


@cache
def mosfet():
    bias = {"vgs": ["0 V", "0.9 V"], "vds": ["0 V", "1 V"]}
    return list(model("mosfet_2d", mesh=0.5, frequencies="5 GHz", bias=bias).solve([]))


def assert_close(matrix, wanted, tolerance):
    """Each entry against the geometric mean of its two densities."""
    size = np.sqrt(np.diagonal(wanted.real, 0, -2, -1))
    assert np.max(np.abs(matrix - wanted) / size[..., None] / size[..., None, :]) < tolerance


@pytest.mark.parametrize(("points", "index"), [(hbt, 0), (mosfet, 0), (mosfet, 2)])
def test_without_current_the_noise_is_thermal(points, index):
    solved = points()[index]
    assert_close(solved.cy, thermal(solved.y, 300), 0.01)


def test_a_low_current_gives_shot_noise():
    solved = hbt()[1]
    assert solved.cy[0, 1, 1].real / (2 * CHARGE * solved.bias["ic"]) == pytest.approx(1, abs=0.03)
    regions = solved.tables["regions"]
    slow = regions["frequency"] == 1e6
    (compact,) = regions["si2"][slow & (regions["region"] == "2qIC")]
    assert compact / solved.cy[0, 1, 1].real == pytest.approx(1, abs=0.03)


def test_the_intrinsic_collector_noise_is_shot_noise_where_the_terminals_is_not():
    solved = hbt()[2]
    shot = 2 * CHARGE * solved.bias["ic"]
    assert solved.noise["sic"][0] / shot == pytest.approx(1, abs=0.1)
    assert (solved.noise["sib"] > 0).all()
    assert solved.noise["sic_terminal"][0] > 2 * shot


def test_at_low_injection_the_intrinsic_noise_is_van_vliets_and_has_its_own_regions():
    solved = hbt()[1]
    noise, regions = solved.noise, solved.tables["regions"]
    for name in ("sib", "sic"):
        assert noise[name] == pytest.approx(noise[f"{name}_van_vliet"], rel=0.03, abs=0)

    def part(name, region, carrier):
        rows = (regions["region"] == region) & (regions["carrier"] == carrier)
        return regions[name][rows][0] / noise[name][0]

    assert part("sic", "base", "electrons") > 0.97 and part("sib", "emitter", "holes") > 0.85


def test_each_carrier_alone_gives_its_own_nfmin():
    solved = hbt()[2]
    regions = solved.tables["regions"]
    for carrier in ("electrons", "holes"):
        rows = (regions["frequency"] == 10e9) & (regions["carrier"] == carrier)
        rows &= np.char.isalpha(regions["region"])
        sia, sva, real, imag = (
            regions[name][rows].sum() for name in ("sia", "sva", "siava_real", "siava_imag")
        )
        fmin = 1 + (real + np.sqrt(sia * sva - imag**2)) / (2 * BOLTZMANN * 290)
        assert solved.noise[f"nfmin_db_{carrier}"][-1] == pytest.approx(10 * np.log10(fmin))


def test_a_long_mosfet_has_the_gamma_of_the_channel_solver():
    bias = {"vgs": "1.5 V", "vds": "2 V"}
    long = {"geometry": {"length": "5 um", "oxide": "10 nm"}, "doping": {"body": "1e17 cm-3"}}
    (solved,) = model(
        "mosfet_2d", **long, bias=bias, frequencies="100 kHz", field_mobility=False, mesh=0.75
    ).solve([])
    ideal = next(channel.load(Document.read(EXAMPLES / "long_channel.yaml")).solve([]))
    wanted = ideal.cy[0, 1, 1].real / (4 * BOLTZMANN * 300 * ideal.values["gd0"])
    assert solved.noise["gamma"][0] == pytest.approx(wanted, rel=0.1)


@pytest.mark.parametrize("points", [hbt, mosfet])
def test_maps_regions_and_profiles_add_up_in_every_form(points):
    solved = points()[-1]
    y, cy = solved.y[-1], solved.cy[-1]
    z, ca = np.linalg.inv(y), cy_to_ca(cy, y)
    nodes, regions, profile = (solved.tables[name] for name in ("map", "regions", "profile"))
    rows = (regions["frequency"] == solved.frequency[-1]) & np.char.isalpha(regions["region"])
    cells = np.diff(grid.faces(profile["x" if "x" in profile else "y"]))
    sums = (
        lambda name: sum(nodes[f"concentration_{s}_{name}"] for s in SOURCES) @ nodes["volume"],
        lambda name: sum(profile[f"contribution_{s}_{name}"] for s in SOURCES) @ cells,
        lambda name: regions[name][rows].sum(),
    )
    for first, second, cross, wanted in (
        ("si1", "si2", "si1i2", cy),
        ("sv1", "sv2", "sv1v2", z @ cy @ z.conj().T),
        ("sia", "sva", "siava", ca[::-1, ::-1]),
    ):
        for total in sums:
            c12 = total(f"{cross}_real") + 1j * total(f"{cross}_imag")
            assert_close(np.array([[total(first), c12], [c12.conj(), total(second)]]), wanted, 1e-9)


def test_the_differential_transit_time_adds_up_to_ft():
    solved = hbt()[-1]
    profile = solved.tables["profile"]
    total = profile["tau_diff"] @ np.diff(grid.faces(profile["y"]))
    assert 2 * np.pi * total * solved.values["spot_ft"] == pytest.approx(1, abs=0.05)


def test_the_compact_terms_are_cuis():
    y = np.array([[1e-4 + 2e-3j, -1e-4j], [0.05 - 0.01j, 1e-4 + 2e-4j]])
    rb, ib, ic = 20, 1e-5, 2e-3
    ca = cy_to_ca(sum(figures.compact_terms(y, rb, ib, ic, 300).values()), y)
    base, collector = 2 * CHARGE * ib, 2 * CHARGE * ic / abs(y[1, 0]) ** 2
    wanted = (
        collector + base * rb**2 + 4 * BOLTZMANN * 300 * rb,
        base + collector * abs(y[0, 0]) ** 2,
        collector * y[0, 0] + base * rb,
    )
    np.testing.assert_allclose([ca[0, 0], ca[1, 1], ca[1, 0]], wanted, rtol=1e-9)


def test_a_bias_that_fails_is_flagged_and_the_others_are_kept(monkeypatch):
    solve = point.Solver.solve

    def failing(solver, first, second):
        if first == 0.1:
            raise AnalysisError("no convergence")
        return solve(solver, first, second)

    monkeypatch.setattr(point.Solver, "solve", failing)
    bias = {"vbe": ["0 V", "0.1 V", "0.2 V"], "vce": "0 V"}
    sweep = model("sige_hbt", mesh=0.5, frequencies="10 GHz", bias=bias)
    failed, kept = sweep.solve([{"vbe": 0.0}])
    assert (failed.bias["vbe"], failed.flags, failed.y) == (0.1, ("not_converged",), None)
    assert (kept.bias["vbe"], kept.flags, kept.y.shape) == (0.2, (), (1, 2, 2))


@thorough
@pytest.mark.parametrize("name", ["sige_hbt", "mosfet_2d"])
def test_halving_the_mesh_hardly_moves_nfmin(name):
    coarse, fine = (
        [[*map(figures.nfmin_db, s.y, s.cy)] for s in model(name, mesh=mesh).solve([])]
        for mesh in (1, 2)
    )
    assert np.max(np.abs(np.subtract(coarse, fine))) < 0.05


def test_the_optimisation_keeps_the_total_and_goes_on_where_it_stopped():
    goal = {"evaluations": 2, "min_peak_ft": "30 GHz"}
    search = model("ge_optimise", mesh=0.5, frequencies="10 GHz", optimise=goal)
    linear, other, best = search.solve([])
    assert (linear.values["ge_rise"], linear.values["ge_peak"]) == pytest.approx((60e-9, 0.15))
    assert other.values["ge_total"] / linear.values["ge_total"] == pytest.approx(1)
    assert other.values["jc"] == pytest.approx(0.5e9, rel=2e-3)
    allowed = [s.values["spot_nfmin_db"] for s in (linear, other) if s.values["meets_floor"]]
    assert best.values["spot_nfmin_db"] == pytest.approx(min(allowed))
    assert [(s.values["best"], bool(s.tables)) for s in (other, best)] == [(0, False), (1, True)]
    assert list(search.solve([s.values for s in (linear, other, best)])) == []

    # Told that the quieter one is too slow, it must end with the other.
    quiet, loud = sorted((linear.values, other.values), key=lambda v: v["spot_nfmin_db"])
    done = [v | {"peak_ft": 1e9 if v is quiet else 1e12} for v in (linear.values, other.values)]
    (last,) = search.solve(done)
    assert last.values["ge_rise"] == loud["ge_rise"]
