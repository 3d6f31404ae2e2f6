"""What a report says, before any of it is drawn."""

import numpy as np
import pytest

from labctl import open_run
from labctl.flags import CIRCUIT_FLAGS
from labctl.report import content as content_module
from labctl.report import digest
from labctl.report.content import content_of
from labctl.report.headline import with_sigma
from labctl.results.run import source_of
from labctl.store import codec
from labctl.store.writer import RunWriter
from runs import labctl


def runs_of(*paths):
    opened = [open_run(path) for path in paths]
    try:
        return content_of(opened)["runs"]
    finally:
        for run in opened:
            run.close()


def copy_points(source, path, count, results=True):
    """Left as a kill would leave it."""
    with open_run(source) as run:
        held = source_of(run)
        meta = {k: v for k, v in held.meta.items() if k not in ("run_id", "status")}
        writer = RunWriter(path, meta | {"points_planned": count + 1}, durable=False)
        for kind in ("calibrations", "dummies"):
            for key in held.keys(kind):
                writer.put(kind, key, held.get(kind, key))
        for point in range(count):
            for kind in ("raw", "results")[: 1 + results]:
                writer.put(kind, point, held.get(kind, point % 2))
        writer.abandon()
    return path


@pytest.mark.parametrize(
    ("value", "sigma", "unit", "text"),
    [
        (48.412e9, 0.187e9, "Hz", "48.41 ± 0.19 GHz"),
        (0.99996e9, 0.02e9, "Hz", "1.000 ± 0.020 GHz"),
        (-0.4321, 0.05, "dB", "-0.432 ± 0.050 dB"),
        (62.63, 1e-9, "ohm", "62.6300 ± 0.0001 Ω"),
        (12.34e-6, np.nan, "A", "12.3 µA"),
    ],
)
def test_a_value_has_the_digits_that_its_uncertainty_allows(value, sigma, unit, text):
    assert with_sigma(value, sigma, unit) == text


def test_a_flagged_point_is_the_headline_only_for_want_of_another(stored):
    points = [
        {"id": 1e-3, "results": {"ft": 30e9}},
        {"id": 2e-3, "results": {"ft": 90e9, "fmax": 50e9}, "flags": ("compliance",)},
    ]
    (run,) = runs_of(stored(points).path)
    ft, fmax = run["groups"][0]["headline"]
    assert (ft["value"], ft["flags"], fmax["flags"]) == ("30 GHz", [], ["compliance"])
    assert [(f["name"], f["points"]) for f in run["flags"]] == [("compliance", "1")]


@pytest.mark.parametrize("flag", CIRCUIT_FLAGS)
def test_a_doubt_of_the_circuit_is_none_of_ft(stored, flag):
    points = [
        {"id": 1e-3, "results": {"ft": 30e9}},
        {"id": 2e-3, "results": {"ft": 90e9}, "flags": (flag,)},
    ]
    (run,) = runs_of(stored(points).path)
    assert run["groups"][0]["headline"][0]["value"] == "90 GHz"


def test_runs_are_labelled_by_what_differs(stored):
    def one(name, length, temperature):
        point = {"id": 1e-3, "length": length, "fingers": 4, "temperature": temperature}
        return stored([point], name).path

    a, b, c = one("a/r.h5", 0.18e-6, 300), one("b/r.h5", 0.27e-6, 300.4), one("c.h5", 0.18e-6, 358)
    again = one("d/r.h5", 0.18e-6, 300)
    for paths, labels in {
        (a, b): ["L = 0.18 µm", "L = 0.27 µm"],
        (a, c): ["27 °C", "85 °C"],
        (a, again): ["a/r.h5", "d/r.h5"],
    }.items():
        assert [run["groups"][0]["label"] for run in runs_of(*paths)] == labels


def test_what_was_swept_is_found_from_the_levels(stored):
    output = [
        {"ib": ib, "vce": vce, "vbe": 0.7 + vce / 99, "ic": 100 * ib * (1 + vce)}
        for ib in (1e-6, 2e-6)
        for vce in (0.5, 1, 1.5)
    ]
    gummel = [{"vbe": v, "vce": v + 0.25, "ic": v**9, "ib": v**11, "action": 1} for v in (0.6, 0.7)]
    (run,) = runs_of(stored(output + gummel).path)
    assert [tuple(curve.values()) for curve in run["groups"][0]["curves"]] == [
        ([0, 1, 2], "IB = 1 µA", True),
        ([3, 4, 5], "IB = 2 µA", True),
        ([6, 7], "VCB = 0.25 V", False),
    ]


def test_residuals_are_as_small_as_the_readings_scatter(noise_run):
    states = runs_of(noise_run)[0]["details"][0]["states"]
    ratio = np.array(states["residual_db"], float) / states["scatter_db"]
    assert 0.2 < np.sqrt(np.nanmean(ratio**2)) < 3


def test_a_killed_run_is_analysed_and_called_interrupted(noise_run, tmp_path):
    (run,) = runs_of(copy_points(noise_run, tmp_path / "cut.h5", 1, results=False))
    assert "interrupted: 1 of 2" in run["cautions"][0]
    assert run["noise"]["nfmin_db"] and run["details"][0]["states"]


def test_a_long_run_keeps_every_point_but_few_in_full(noise_run, tmp_path, monkeypatch):
    monkeypatch.setattr(content_module, "MOST_DETAILS", 4)
    monkeypatch.setattr(digest, "MOST_NOISE_ROWS", 30)
    (run,) = runs_of(copy_points(noise_run, tmp_path / "long.h5", 30))
    assert len(run["points"]["ft"]) == run["detailed"] == 30
    assert {0, 8, 16, 24, 29} <= run["details"].keys() and len(run["details"]) <= 8
    assert run["thinned"] and run["noise"]["frequency"] == [10e9] * 30


def test_further_tables_reach_the_page(stored):
    run = stored([{"vgs": 1.0}], status=None)
    result = codec.decode_result(run.writer.source.get("results", 0))
    result.tables["profile"] = {"x": np.array([0.0, 1e-7]), "field": np.array([1.0, np.nan])}
    run.writer.put("results", 0, codec.encode_result(result))
    tables = runs_of(run.path)[0]["details"][0]["tables"]
    assert tables == {"profile": {"x": [0.0, 1e-7], "field": [1.0, None]}}


def test_the_command_overwrites_only_with_force_and_never_a_run(stored, tmp_path):
    path, out = stored([{"vgs": 1.0}]).path, tmp_path / "report.html"
    out.write_text("mine")
    assert labctl("report", path, "--out", out).status == 2
    assert labctl("report", tmp_path / "none.h5", "--out", out, "--force").status == 2
    assert labctl("report", path, "--out", path, "--force").status == 2
    assert out.read_text() == "mine"
    assert labctl("report", path, "--out", out, "--force").status == 0
    assert out.read_text("utf-8").startswith("<!DOCTYPE html>")
