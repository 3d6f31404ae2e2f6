"""What a report says of the circuit, and of the assumptions behind its error bars."""

import numpy as np
import pytest

from kinds import hbt, mosfet
from labctl import open_run
from labctl.analysis.settings import knowable
from labctl.report.content import content_of
from labctl.report.write import write_report

BASIC = {"fit_error": 0.01, "full_circuit": 0.0, "gm": 0.02, "cgs": 5e-14, "rg": 6.0}
FULL = BASIC | {"full_circuit": 1.0, "cgso": 1e-14, "lg": -2e-12, "lg_sigma": 1.5e-12}


def described(path):
    with open_run(path) as run:
        return content_of([run])["runs"][0]


@pytest.mark.parametrize("kind", [mosfet, hbt])
def test_each_remedy_names_a_value_that_can_be_given(kind):
    assert {one.known for one in kind.full.assumptions} - {""} <= knowable(kind).keys()


def test_an_assumption_that_a_known_value_replaces_is_left_out(full_run):
    listed = described(full_run("hbt").path)["circuit"]["assumptions"]
    assert listed == [one._asdict() for one in hbt.full.assumptions if one.known != "rth"]
    assert len(listed) < len(hbt.full.assumptions)


def test_a_run_with_both_circuits_counts_each(stored):
    points = [{"vgs": 1.0, "results": results} for results in (FULL, BASIC, FULL, {})]
    settings = {"device": "mosfet", "known": {"rs": 1.0}}
    run = described(stored(points, settings=settings).path)
    assert ("Equivalent circuit", "basic at 1 point, full at 2 points") in run["facts"]
    assert set(run["circuit"]["elements"]) == {"gm", "cgs", "rg", "cgso", "lg"}
    assert "rs" not in [one["known"] for one in run["circuit"]["assumptions"]]
    assert described(stored([{"vgs": 1.0}], "dc.h5", settings=settings).path)["circuit"] is None


def test_in_a_lot_an_assumption_stays_while_any_wafer_needs_it(stored):
    first, second = ({"device": "mosfet", "known": k} for k in ({"rs": 1, "rbody": 9}, {"rs": 1}))
    wafers = [{"wafer": 1, "settings": first}, {"wafer": 2, "settings": second}]
    run = described(stored([{"vgs": 1.0, "results": FULL}], settings=first, wafers=wafers).path)
    assert {"rs", "rbody"} & {one["known"] for one in run["circuit"]["assumptions"]} == {"rbody"}


@pytest.mark.parametrize("counts", [(3.0, 3.0), (np.nan, 3.0)])
def test_cold_points_lift_an_assumption_only_if_every_point_had_them(stored, counts):
    points = [{"vgs": 1.0, "results": FULL | {"cold_points": count}} for count in counts]
    run = described(stored(points, settings={"device": "mosfet"}).path)
    assumed = {one["known"] for one in run["circuit"]["assumptions"]}
    assert ("rs" in assumed) == np.isnan(counts[0])


def test_a_flag_on_noise_rows_counts_once_for_its_point(full_run):
    path = full_run("mosfet").path
    with open_run(path) as run:
        counts = run.info()["flags"]
    flags = described(path)["flags"]
    assert {flag["name"]: flag["count"] for flag in flags} == counts
    assert any(flag["meaning"].endswith("(at some frequencies)") for flag in flags)


def test_a_full_circuit_beside_a_basic_one(visit, full_run, noise_run, tmp_path):
    path = full_run("mosfet").path
    write_report([path, noise_run], tmp_path / "report.html", force=True)
    tab = visit((tmp_path / "report.html").as_uri()).drawn()
    assert "basic and full circuits" in tab.text("#heading")
    assert "assum" not in tab.text("#summary")
    assert tab.page.evaluate("flagsOn('id', 'unusual_circuit;drift')") == "drift"

    assumed, elements = tab.text("#budget .panel"), tab.text("#elements .panel").split()
    for one in mosfet.full.assumptions:
        assert one.statement in assumed and one.remedy in assumed
    assert "--known rbody=…" in assumed and "--circuit" not in assumed
    assert {"full", "cgso", "rbody", "flicker_corner", "gmb_over_gm"} <= set(elements)
    assert not {"rgd", "NaN", "n/a"} & set(elements)
    assert "model" in tab.traces("budget-budget")
    shares = tab.traces("budget-shares")
    assert {"flicker", "body", "channel"} <= shares.keys()
    assert np.sum([trace["y"] for trace in shares.values()], axis=0) == pytest.approx(100, 1e-5)
    assert {"Body's noise", "Flicker noise"} <= tab.traces("sources-sid-frequency").keys()
    assert tab.page.locator("figure").count() == len(tab.plots())

    last = tab.page.locator("select[name=Point] option").count() - 1
    tab.page.select_option("select[name=Point]", index=last)
    tab.page.wait_for_selector("#budget .panel:has-text('--circuit')")
    assumed, elements = tab.text("#budget .panel"), tab.text("#elements .panel").split()
    assert "the papers' circuit; --circuit full" in assumed and "--known" not in assumed
    assert "basic" in elements and not {"cgso", "flicker_corner"} & set(elements)
