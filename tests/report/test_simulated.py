"""The sections for simulated devices, as a browser draws them."""

import numpy as np
import pytest

from labctl import open_run
from labctl.physics import job
from labctl.physics.model import Solved
from labctl.report import maps
from labctl.report.content import content_of
from labctl.report.write import write_report
from labctl.results.run import results
from labctl.sequence.document import Document
from runs import changed, labctl, read_csv
from support import ROOT

X, Y = np.array([0, 1e-7, 4e-7]), np.array([0, 1e-8, 5e-8, 2e-7])
MARKUP = "<a href='x'>base</a>"


def tables(size):
    """A device whose last node is not silicon, with the rows in no order."""
    x, y = (axis.ravel()[-2::-1] for axis in np.meshgrid(X, Y))
    shape = size * np.exp(-y / 5e-8) * (1 + x / 1e-7)
    nodes = {"frequency": np.full(len(x), 1e9), "x": x, "y": y}
    nodes["electron_temperature"] = 300 + 1e9 * x
    for carrier, factor in (("electrons", 1e-3), ("holes", 1e-5)):
        nodes[f"source_{carrier}_local"] = factor * shape
        nodes[f"concentration_{carrier}_si2"] = factor * shape
        nodes[f"concentration_{carrier}_si1i2_imag"] = factor * shape * np.sign(x - 1e-7)
    regions = {"frequency": np.full(3, 1e9), "region": np.array(["emitter", MARKUP, MARKUP])}
    regions |= {"carrier": np.array(["holes", "holes", "electrons"])}
    regions |= dict.fromkeys(("si2", "si1i2_imag"), np.array([1e-22, 2e-22, 4e-22]))
    profile = {"frequency": np.full(4, 1e9), "y": Y, "germanium": size * Y / 4e-6}
    return {"map": nodes, "regions": regions, "profile": profile | {"contribution_holes_si2": Y}}


@pytest.fixture
def search(tmp_path, monkeypatch):
    """The run of an optimisation, made without the solver, which is an extra."""

    class Search:
        kind, temperature, points = "hbt", 300.0, 4
        units = {"x": "m", "y": "m", "si2": "A^2/Hz", "peak_ft": "Hz", "spot_nfmin_db": "dB"}  # noqa: RUF012
        units |= {"concentration_electrons_si2": "A^2/Hz/m^3", "electron_temperature": "K"}

        def solve(self, done):
            for n, (nfmin, ft) in enumerate([(0.9, 50e9), (0.7, 40e9), (0.8, 47e9), (0.8, 47e9)]):
                values = {"spot_nfmin_db": nfmin, "peak_ft": ft}
                values |= {"best": float(n == 3), "meets_floor": float(ft > 45e9)}
                bias = {"vbe": 0.8, "vce": 1.5, "ic": 1e-3}
                y = np.array([[[1e-3 + 1e-3j, -1e-4j], [0.04, 1e-4 + 2e-4j]]])
                two_port = np.array([1e9]), y, np.diag([1e-23, 3e-22 + 0j])[None]
                yield Solved(bias, *two_port, values, tables=tables(n + 1) if n != 1 else {})

    monkeypatch.setattr(job, "load", lambda *_: Search())
    job.start("device", Document("device: hbt", "m"), tmp_path / "ge.h5", lambda *_: None, print)
    return tmp_path / "ge.h5"


def test_a_fitted_channel_lies_beside_its_measurement(visit, noise_run, tmp_path):
    heating = {"law": "linear", "fit": {"run": str(noise_run)}}
    text = (ROOT / "sequences" / "short_channel.yaml").read_text()
    model, out = tmp_path / "model.yaml", tmp_path / "channel.h5"
    model.write_text(changed(text, bias=None, heating=heating, frequencies=["6 GHz", "10 GHz"]))
    assert labctl("simulate", "channel", model, "--out", out).status == 0
    with open_run(out) as run, open_run(noise_run) as measurement:
        found, measured = dict(results(run)), measurement.points()
    hypotheses, biases = (found[0].tables[n] for n in ("hypotheses", "hypothesis_biases"))
    assert biases["sid_measured"] / measured["sid"] == pytest.approx(1, rel=0.01)
    assert (hypotheses["reduced_chi2"][1:] < hypotheses["reduced_chi2"][0]).all()
    assert hypotheses["heating"][1] > hypotheses["heating_sigma"][1] > 0
    assert labctl("export", out, "--format", "csv", "--out", tmp_path).status == 0
    assert list(read_csv(tmp_path / "points.csv")["point"]) == list(found)
    assert list(read_csv(tmp_path / "hypothesis_biases.csv")["vgs"]) == list(biases["vgs"])

    write_report([noise_run, out], tmp_path / "report.html")
    tab = visit((tmp_path / "report.html").as_uri())
    tab.page.select_option("select[name=Point]", index=1)  # measured; the model's point follows
    expected = """channel-sid_density channel-sig_density channel-spectra channel-field
        channel-noise_temperature heating-errors-1 heating-sid-1 states-circles"""
    assert set(expected.split()) <= tab.drawn().plots()
    sources = tab.traces("sources-sid-frequency")
    assert sum(name.startswith(("run.h5", "channel.h5")) for name in sources) == 2
    profile, drawn = found[1].tables["profile"], tab.traces("channel-sid_density")["6 GHz"]
    assert drawn["x"] == pytest.approx(profile["x"][:200] * 1e6, rel=1e-6)
    assert drawn["y"] == pytest.approx(profile["sid_density"][:200] * 1e15, rel=1e-6)
    assert "10<sup>−15</sup> A²/Hz/m" in tab.plot(
        "channel-sid_density", "p.layout.yaxis.title.text"
    )
    assert tab.plot("heating-errors-1", "p.data[0].x") == pytest.approx(hypotheses["sid_error"])
    assert "law 'linear'" in tab.text("#heating") and "from a model file" in tab.text("#doubts")
    assert "saturation_velocity" in tab.page.text_content("#about")


def test_a_device_has_maps_regions_profiles_and_its_search(visit, search, tmp_path):
    write_report([search], tmp_path / "report.html")
    tab = visit((tmp_path / "report.html").as_uri()).drawn()
    expected = "device-map-source device-regions device-contribution optimisation-germanium"
    assert set(expected.split()) <= tab.plots()
    truth = np.exp(-Y / 5e-8)[:, None] * (1 + X / 1e-7)
    truth[-1, -1] = np.nan

    def drawn():
        return np.array(tab.drawn().plot("device-map-concentration", "p.data[0].z"), float)

    np.testing.assert_allclose(10 ** drawn(), 1e-3 * truth, rtol=0.0012)
    assert tab.plot("device-map-concentration", "p.data[0].x") == pytest.approx(
        [0, 0.05, 0.25, 0.4]
    )
    hot = tab.plot("device-map-temperature", "p.data[0].z")[0]
    assert hot == pytest.approx([300, 400, 700], rel=0.0012)
    assert "A²/Hz/m³" in tab.plot("device-map-concentration", "p.textContent")
    assert tab.traces("device-regions")["holes"]["x"] == pytest.approx([1, 2])
    assert tab.traces("device-regions")["electrons"]["x"] == [None, pytest.approx(4)]
    assert MARKUP in tab.plot("device-regions", "p.textContent")

    tab.page.select_option("select[name=Carrier]", "holes")
    tab.page.select_option("select[name=Spectrum]", index=1)
    tab.page.select_option("select[name=Point]", index=3)
    np.testing.assert_allclose(drawn(), 4e-5 * truth * [-1, 0, 1], rtol=0.0012)

    history = tab.traces("optimisation-spot_nfmin_db")
    assert history["best"]["y"] == [None, None, None, 0.8]
    assert history["below the floor on fT"]["y"] == [None, 0.7, None, None]
    assert tab.traces("optimisation-peak_ft")["tried"]["y"] == pytest.approx([50, None, 47, None])


def test_large_maps_are_thinned_and_kept_for_some_points(search, monkeypatch):
    monkeypatch.setattr(maps, "MOST_VALUES", 30)
    monkeypatch.setattr(maps, "MOST_PAGE_VALUES", 50)
    with open_run(search) as run:
        details = content_of([run])["runs"][0]["details"]
    assert "regions" in details[2]["tables"]
    assert [row for row, found in details.items() if "maps" in found] == [0, 3]
    kept = details[0]["maps"]
    assert (kept["stride"], kept["x"], kept["y"]) == (2, [0, 4e-7], [0, 5e-8])
    assert np.shape(kept["levels"]["source_holes_local"]) == (1, 2, 2)
