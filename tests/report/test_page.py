"""Reports as a browser draws them. `visit` checks each for errors and outside requests."""

from xml.etree import ElementTree

import numpy as np
import pytest

from labctl import open_run
from labctl.report.write import write_report
from labctl.results.run import results
from labctl.twoport.parameters import db, noise_factor
from runs import EXAMPLE, Rehearsal, changed, short_band_sequence
from support import ROOT

HOSTILE = "</script><img src=x onerror=alert(1)><a href='x'>&amp;</a><!--"


@pytest.fixture
def report(visit, tmp_path):
    def show(*paths):
        write_report(paths, tmp_path / "report.html", force=True)
        return visit((tmp_path / "report.html").as_uri()).drawn()

    return show


def test_a_noise_run_is_drawn_and_its_point_and_frequency_can_be_chosen(report, noise_run):
    tab = report(noise_run)
    assert "MOSFET, L = 0.18 µm" in tab.text("h1") and "±" in tab.text("#headline")
    assert "simulated" in tab.text("#doubts") and "repeats to" in tab.text("#headline")
    assert "Noise of the thru\tpassed" in tab.page.inner_text("#checks")
    expected = """gain-ft-id gain-fmax-id dc-transfer s-smith noise-nfmin_db-frequency noise-rn-id
        noise-ga_db-id states-circles states-residuals sources-sid-frequency sources-sig-id
        sources-c-frequency models-nfmin budget-budget"""
    assert set(expected.split()) <= tab.plots()
    assert tab.page.locator("#wafer, #scaling").evaluate_all("a => a.every(s => s.hidden)")

    tab.page.select_option("select[name=Point]", index=1)
    tab.page.select_option("select[name='Noise frequency']", "6 GHz")
    with open_run(noise_run) as run:
        noise, raw_ca = run.noise(), dict(results(run))[1].raw_ca
    band = tab.drawn().traces("noise-nfmin_db-frequency")["de-embedded"]
    assert band["y"] == pytest.approx(noise["nfmin_db"][2:], rel=1e-6)
    assert band["error_y"]["array"] == pytest.approx(noise["nfmin_db_sigma"][2:], rel=1e-6)
    assert tab.traces("noise-rn-id")["de-embedded"]["y"][:2] == pytest.approx(noise["rn"][::2])
    assert tab.plot("gain-ft-id", "p.layout.yaxis.title.text") == "f<sub>T</sub> (GHz)"

    circles = tab.traces("states-circles")
    on_circle = np.array(circles["+1 dB"]["x"]) + 1j * np.array(circles["+1 dB"]["y"])
    optimum = next(t["x"][0] + 1j * t["y"][0] for n, t in circles.items() if "opt" in n)
    rise = db(noise_factor(raw_ca[0], on_circle) / noise_factor(raw_ca[0], optimum))
    assert rise == pytest.approx(1, abs=1e-4)

    with tab.page.expect_download() as saved:
        tab.page.click('[data-id="s-smith"] button')
    svg = ElementTree.parse(saved.value.path()).getroot()
    assert saved.value.suggested_filename == "s-smith.svg" and "S11" in "".join(svg.itertext())


def test_a_band_fit_has_each_frequencys_own_result_beside_it(report, tmp_path):
    made = Rehearsal(tmp_path, short_band_sequence(["1.2 V"])).run()
    tab = report(made.path)
    own = tab.traces("noise-nfmin_db-frequency")["each frequency by itself"]
    assert own["y"] == pytest.approx(made.noise()["nfmin_db_spot"], rel=1e-6)
    assert "Path loss" in tab.text("#checks")


def test_a_wafer_has_maps_spread_and_scaling(report, stored):
    points = [
        {"die_column": x, "die_row": y, "length": length, "id": 1e-3}
        | {"results": {"ft": (8e3 + 90 * x) / length}, "flags": ("drift",) * (x == y == 1)}
        for length in (1e-7, 2e-7)
        for x in (0, 1)
        for y in (0, 1)
    ]
    tab = report(stored(points).path)
    assert {"wafer-spread", "wafer-map-0", "wafer-map-1", "scaling-ft"} <= tab.plots()
    assert tab.plot("wafer-map-0", "p.data[0].z") == [[80, 80.9], [80, 80.9]]
    assert tab.traces("gain-ft-id")["flagged"]["y"] == pytest.approx([80.9, 40.45])
    assert "had moved" in tab.text("#doubts") and "median of 3 dies" in tab.text("#headline")


def test_runs_of_all_sorts_share_a_report_and_their_names_stay_text(report, stored):
    gummel = [{"vbe": v, "vce": 1.0, "ic": v**20, "ib": v**20 / 99} for v in (0.6, 0.7, 0.8)]
    name = "<b>x<br>y"
    odd = [{"vx": v, name: v * v, "constructor": v} for v in (1.0, 2.0, 3.0)]
    named = stored(odd, "a&amp;b.h5", None, device={"name": HOSTILE}, sequence=f"# {HOSTILE}")
    named.writer.event("warning", HOSTILE)
    named.writer.close("failed")
    tab = report(named.path, stored(gummel, "hbt.h5").path, stored([], "empty.h5").path)
    assert tab.plots() == {"dc-gummel", "dc-beta", f"dc-other-{name}-vx", "dc-other-constructor-vx"}
    assert HOSTILE in tab.text("#doubts") and HOSTILE in tab.page.title()
    assert HOSTILE in tab.page.text_content("pre") and "run failed" in tab.text("#doubts")
    labels = tab.plot(f"dc-other-{name}-vx", "p.textContent")
    assert name in labels and "a&amp;b.h5" in labels
    assert tab.page.locator("img, a:not(nav a)").count() == 0


def test_a_run_with_no_points_says_so(report, stored):
    tab = report(stored([], status="interrupted", planned=5, device={"name": HOSTILE}).path)
    assert "0 of 5" in tab.text("#doubts") and tab.text("h1") == HOSTILE
    assert tab.plots() == set()


def test_an_amplifier_has_its_gain_and_noise_figure_and_no_ft(report, tmp_path):
    bench = (ROOT / "sequences" / "bench_no_tuner.yaml").read_text()
    made = Rehearsal(tmp_path, (ROOT / "sequences" / "amplifier.yaml").read_text(), bench).run()
    tab = report(made.path)
    assert {"fifty-nf50_db-frequency", "fifty-through", "fifty-match"} <= tab.plots()
    assert not any(name.startswith("gain-") for name in tab.plots())
    (figure,) = tab.plot("fifty-nf50_db-frequency", "p.data.filter(t => t.error_y).map(t => t.y)")
    assert figure == pytest.approx(made.noise()["nf50_db"], rel=1e-6)
    assert tab.text("#headline").count("at 10 GHz") == 3


def test_each_level_of_the_body_has_its_curve_and_its_threshold(report, tmp_path):
    gate = {"from": "0 V", "to": "1.2 V", "step": "0.1 V"}
    steps = [
        {"sweep": {"body": ["0 V", "-0.6 V"], "drain": "1 V", "gate": gate}, "measure": ["dc"]}
    ]
    text = (ROOT / "sequences" / "mosfet_body.yaml").read_text()
    sequence = changed(text, steps=steps, noise=None, extract=None)
    made = Rehearsal(tmp_path, sequence, EXAMPLE).run()
    tab = report(made.path)
    assert [name for name in tab.traces("dc-transfer") if "-0.6 V" in name.replace("−", "-")]
    with open_run(made.path) as run:
        dc = run.dc()
    heads, *rows = (line.split("\t") for line in tab.text("#dc table").splitlines())
    shown = [float(row[heads.index("vth")].split()[0]) for row in rows]
    assert shown == pytest.approx(dc["vth"], abs=1e-3)
    assert np.isfinite(dc["id_off"]).all() and dc["vth"][1] > dc["vth"][0] + 0.1
