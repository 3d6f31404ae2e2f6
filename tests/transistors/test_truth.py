"""The extraction against the inner truth of foundry and compact models."""

import re
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest

import labctl
from runs import THOROUGH, thorough
from transistors import score
from transistors.cards import CARDS
from transistors.folders import write_case
from transistors.score import FOUNDRY

LIMITS = {
    "mosfet": {"sid": 0.12, "gamma_gm": 0.12, "gm": 0.10},
    "hbt": {"sic": 0.12, "rb": 0.12, "gm": 0.20},
}
VARIANTS = {"bsim4_nmos", "bsim4_nmos_tied_body", "hicum_excess"}  # of cards that others cover
SEEDS = range(4 if THOROUGH else 1)


def judge(cases, scratch, beyond_limits):
    """`beyond_limits` are the cases and results that are known to pass `LIMITS`."""
    every, beyond = {}, set()
    for case in cases:
        limits = LIMITS[score.expected(case)["device"]]
        for seed in SEEDS:
            points = score.extract(case, seed, scratch)
            assert points["full_circuit"].all(), case.name
            for name, found in score.scores(case, points).items():
                every.setdefault(name, []).append(found)
                if name in limits and not np.abs(found.error).max() < limits[name]:
                    beyond.add((case.name, name))
    assert beyond == beyond_limits
    every = {name: score.joined(several) for name, several in every.items()}
    held = {name: round(found.held.mean(), 2) for name, found in every.items()}
    print(held)
    assert min(held.values()) >= 0.85, held
    main = score.joined([every["sid"], every["sic"]])
    assert np.median(main.sigma / main.truth) < 0.12
    assert score.joined(every.values()).misleads.mean() < 0.01


def test_foundry_models_come_back_within_their_error_bars(tmp_path):
    cases = sorted(path.parent for path in FOUNDRY.glob("*/scatter"))
    cases = [case for case in cases if THOROUGH or case.name not in VARIANTS]
    judge(cases, tmp_path, {("hicum_rising", "sic")})


@thorough
def test_so_do_further_cards(tmp_path):
    for name, case in CARDS.items():
        write_case(case, tmp_path / name, tmp_path)
    judge([tmp_path / name for name in CARDS], tmp_path, set())


@thorough
def test_cold_points_do_no_harm(tmp_path):
    for cold in sorted(FOUNDRY.glob("*/cold")):
        points = score.extract(cold.parent, 0, tmp_path, [cold])
        assert (points["cold_points"][points["vds"] != 0] == 3).all()
        for name, found in score.scores(cold.parent, points, LIMITS["mosfet"]).items():
            assert np.abs(found.error).max() < LIMITS["mosfet"][name], (cold, name)


@thorough
def test_points_below_threshold_and_with_an_open_channel_keep_their_error_bars(tmp_path):
    # The basic circuit gives the last point a gm of siemens, as if it alone were saturated.
    biases = ((0.43, 2.0), (1.19, 2.0), (1.9, 2.0), (1.19, 0.1), (1.9, 0.07))
    write_case(replace(CARDS["nmos250_body"], biases=biases, cold=()), tmp_path / "c", tmp_path)
    points = score.extract(tmp_path / "c", 0, tmp_path)
    sid = score.scores(tmp_path / "c", points)["sid"]
    assert sid.held[:4].all() and (np.abs(sid.error[1:3]) < 0.12).all()
    assert sid.held[4] or sid.flagged[4]
    assert (sid.sigma / sid.found)[[0, 3]].min() > 0.06  # such points are off by 10 to 20 %


def test_cold_points_that_come_too_late_are_named(tmp_path):
    case = FOUNDRY / "bsim4_nmos"
    inputs = [few_points(case, tmp_path / "case", ["01"]) / "scatter", case / "cold/point_07.s2p"]
    options = {"device": "mosfet", "circuit": "basic"}
    with pytest.warns(UserWarning, match="name them first"):
        labctl.extract_files(inputs, tmp_path / "late.h5", **options).close()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        labctl.extract_files(inputs[::-1], tmp_path / "first.h5", **options).close()
    assert not any("name them first" in str(one.message) for one in said)


def test_overlap_does_not_mislead_the_gate_resistance(tmp_path):
    case = FOUNDRY / "overlap"
    found = score.scores(case, score.extract(case, -1, tmp_path), ["h11_rg", "rg", "sid"])
    worst = {name: np.abs(one.error).max() for name, one in found.items()}
    print(worst)
    assert worst["h11_rg"] < 0.02 and worst["rg"] < 0.02 and worst["sid"] < 0.03


def few_points(case, folder, names):
    """A case with only these files of its scatter/."""
    (folder / "scatter").mkdir(parents=True)
    shutil.copy(case / "expected.json", folder)
    for name in names:
        shutil.copy(case / "scatter" / f"point_{name}.s2p", folder / "scatter")
    return folder


@pytest.mark.parametrize("circuit", ["basic", "full"])
def test_a_row_with_three_times_its_rn_hardly_moves_sid(tmp_path, circuit):
    case = few_points(FOUNDRY / "bsim4_nmos", tmp_path / "case", ["01", "04"])
    before = score.extract(case, 0, tmp_path, circuit=circuit)
    for path, row in zip(sorted((case / "scatter").iterdir()), (-17, -8), strict=True):
        lines = path.read_text().splitlines()
        *others, rn = lines[row].split()
        assert len(others) == 4
        lines[row] = " ".join([*others, str(3 * float(rn))])
        path.write_text("\n".join(lines) + "\n")
    after = score.extract(case, 0, tmp_path, circuit=circuit)
    print(after["sid"] / before["sid"] - 1)
    assert after["sid"] == pytest.approx(before["sid"], rel=0.02, abs=0)


@pytest.mark.parametrize("name", ["sky130_pmos", "ihp_vbic"])
@thorough
def test_ft_and_fmax_repeat_within_their_error_bars(tmp_path, name):
    found = [score.extract(FOUNDRY / name, seed, tmp_path, device=None) for seed in range(1, 21)]
    ft, ft_sigma, fmax, fmax_sigma = (
        np.array([points[n] for points in found]) for n in ("ft", "ft_sigma", "fmax", "fmax_sigma")
    )
    ratio = ft.std(axis=0, ddof=1) / np.median(ft_sigma, axis=0)
    # Near the pole of U, fmax has long tails, and a σ that differs greatly between runs.
    within = (np.abs(fmax - np.nanmedian(fmax, axis=0)) < 2 * fmax_sigma)[np.isfinite(fmax)]
    print(f"fT scatters by {ratio.round(2)} σ; fmax is within 2σ in {within.mean():.0%}")
    assert (ratio > 0.5).all() and (ratio < 1.5).all()
    assert 0.88 < within.mean() < 1


def test_a_known_value_takes_the_place_of_an_assumption(tmp_path):
    case = FOUNDRY / "hicum_rising"  # whose rise in sic looks like a smaller re
    found = score.scores(case, score.extract(case, 0, tmp_path, known={"re": 2.0}))
    assert np.abs(found["gm"].error).max() < 0.03
    assert np.abs(found["sic"].error).max() < 0.12


@pytest.mark.parametrize("circuit", ["basic", "full"])
@thorough
def test_what_cold_points_give_has_an_error_bar(tmp_path, circuit):
    case = few_points(FOUNDRY / "bsim4_nmos", tmp_path / "case", ["01", "04"])
    cold = [FOUNDRY / "bsim4_nmos" / "cold" / f"point_{k:02}.s2p" for k in (1, 3, 7, 9, 11, 13)]
    points = score.extract(case, 0, tmp_path, cold, series="cold", circuit=circuit)
    on = points["vds"] > 0
    assert (points["full_circuit"][on] == (circuit == "full")).all()
    truth = score.expected(case)["points"][0]["rs"]
    assert (np.abs(points["rs"] - truth) < 2.5 * points["rs_sigma"])[on].all()
    print(points["rs"][on], points["rs_sigma"][on])
    assert (points["rs_sigma"] < 2 * truth)[on].all()
    assert (points["gd0_sigma"] > 0)[on].all() and (points["gamma_gd0_sigma"] > 0)[on].all()


def test_a_cold_point_counts_once(tmp_path):
    path = FOUNDRY / "bsim4_nmos" / "cold" / "point_07.s2p"
    with labctl.extract_files([path], tmp_path / "run.h5", device="mosfet") as run:
        assert run.points()["full_circuit"][0] and "cold_points" not in run.points()


def test_gd0_near_threshold_is_as_certain_as_its_own_reading(tmp_path):
    options = {"device": "mosfet", "circuit": "basic"}
    files = sorted((FOUNDRY / "bsim4_nmos" / "cold").glob("*.s2p"))[:6]
    with labctl.extract_files(files, tmp_path / "run.h5", **options) as run:
        points = run.points()
    on = points["gd0"] > 1e-4
    assert on.sum() >= 3 and (points["gd0_sigma"] < 0.5 * points["gd0"])[on].all()


def test_a_shared_element_on_its_bound_is_flagged(tmp_path):
    points = score.extract(FOUNDRY / "sky130_pmos", 0, tmp_path, circuit="basic")
    assert not points["full_circuit"].any() and (points["rs"] == 0).all()
    assert all("elements_undetermined" in flags for flags in points["flags"])


def with_noise_rows(case, change):
    """Each file's noise rows (GHz, NFmin, |Γopt|, angle, Rn/50) after a change."""
    for path in (case / "scatter").iterdir():
        lines = path.read_text().splitlines()
        rows = change(np.array([line.split() for line in lines[-17:]], float))
        path.write_text("\n".join([*lines[:-17], *(" ".join(map(str, r)) for r in rows)]) + "\n")
    return case


def test_noise_that_no_sources_give_is_flagged(tmp_path):
    def rippled(rows):  # as a cable that has moved since the calibration would make it
        return rows * (1 + 0.4 * np.outer(np.sin(rows[:, 0] / 2.5), [0, 1, 0, 0, 1]))

    case = with_noise_rows(few_points(FOUNDRY / "bsim4_nmos", tmp_path / "case", ["03"]), rippled)
    assert "poor_noise_fit" in score.extract(case, 0, tmp_path)["flags"][0]


def test_less_noise_than_the_resistors_make_is_flagged_and_not_clipped(tmp_path):
    case = few_points(FOUNDRY / "bsim4_nmos", tmp_path / "case", ["03"])
    points = score.extract(with_noise_rows(case, lambda r: r * [1, 0.1, 1, 1, 0.1]), 0, tmp_path)
    assert points["sid"][0] < 0
    assert "band_unphysical" in points["flags"][0] and "sources_unphysical" in points["flags"][0]


@pytest.mark.parametrize(("name", "rows"), [("bsim4_nmos", 17), ("hicum_excess", 25)])
def test_without_noise_no_source_comes_from_the_priors(tmp_path, name, rows):
    case = few_points(FOUNDRY / name, tmp_path / "case", ["03"])
    path = case / "scatter" / "point_03.s2p"
    path.write_text("\n".join(path.read_text().splitlines()[:-rows]) + "\n")
    points = score.extract(case, 0, tmp_path)
    assert points["full_circuit"][0] == 1 and points["gm_sigma"][0] > 0
    assert not points.keys() & {"sid", "sig_at_10ghz", "sic", "sib", "tau_n", "sib_rise"}


def test_a_known_share_of_zero_is_held(tmp_path):
    case = few_points(FOUNDRY / "hicum_excess", tmp_path / "case", ["01", "04"])
    known = {"cbc_outer": 0.0, "cbcm": 0.0}
    points = score.extract(case, 0, tmp_path, known=known)
    assert points["full_circuit"].all()
    assert all((points[name] == 0).all() and (points[f"{name}_sigma"] == 0).all() for name in known)
    assert points["rb"][0] == pytest.approx(score.expected(case)["points"][1]["rb"], rel=0.12)


def test_a_known_value_far_from_the_usual_is_flagged(tmp_path):
    case = few_points(FOUNDRY / "sky130_pmos", tmp_path / "case", ["03"])
    points = score.extract(case, 0, tmp_path, known={"cgb": 0, "ls": -1e-13})
    assert points["ls"][0] == -1e-13
    assert "unusual_circuit" in points["flags"][0]


def test_a_pnp_gives_the_results_of_its_mirror_image(tmp_path):
    npn = few_points(FOUNDRY / "ihp_vbic", tmp_path / "npn", ["01", "04"])
    pnp = shutil.copytree(npn, tmp_path / "pnp")
    for path in (pnp / "scatter").iterdir():
        text, count = re.subn(r"(?i)\b([vi][bce]{1,2} ?= ?)(?=\d)", r"\1-", path.read_text())
        assert count >= 4
        path.write_text(text)
    first, second = (score.extract(case, 0, tmp_path, circuit="full") for case in (npn, pnp))
    assert (second["ic"] < 0).all()
    for name in ("gm", "re", "sic", "sic_sigma", "heating", "rn_shot"):
        assert second[name] == pytest.approx(first[name], rel=1e-6, abs=0), name
