"""The demo's run file: what it holds, and what can be made of it."""

import json
import shutil

import h5py
import numpy as np
import pytest
import skrf

from labctl import open_run
from labctl.flags import FLAGS
from runs import DEMO, EXAMPLE, labctl, read_csv


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    outcome = labctl("demo", "--out", folder)
    assert outcome.status == 0, outcome.err
    (folder / "output.txt").write_text(outcome.out)
    return folder / "run.h5"


def test_info(demo):
    info = json.loads(labctl("info", demo, "--json").out)
    assert (info["status"], info["points_planned"], info["points_done"]) == ("complete", 13, 13)
    assert 600 < info["bench_time"] < 3600
    assert set(info["flags"]) <= set(FLAGS)
    assert "N8975A" in labctl("info", demo).out
    assert not demo.with_name("run.h5.journal").exists()


def test_each_point_was_shown(demo):
    rows = [line.split() for line in demo.with_name("output.txt").read_text().splitlines()]
    assert [row[0] for row in rows if row and row[0].isdigit()] == [str(n) for n in range(13)]


def test_check_foresees_the_time(demo, tmp_path):
    (tmp_path / "s.yaml").write_text(DEMO)
    minutes = float(labctl("check", tmp_path / "s.yaml").out.split()[-2])
    with open_run(demo) as run:
        assert 60 * minutes == pytest.approx(run.info()["bench_time"], rel=0.2)


def test_h5py_alone_reads_it_and_every_array_has_units(demo):
    with h5py.File(demo) as file:
        assert file.attrs["format_version"] == 1
        assert (file["meta/sequence"].asstr()[()], file["meta/bench"].asstr()[()]) == (
            DEMO,
            EXAMPLE,
        )
        assert file["raw/s/s"][file["raw/s/point"][:] == 6].shape == (80, 2, 2)
        assert file["raw/powers/cold"].shape == (13 * 16 * 17,)
        units = {}
        file.visititems(
            lambda name, item: units.update(
                {name: item.attrs["units"]} if hasattr(item, "shape") else {}
            )
        )
    assert units["results/summary/cgs"] == "F"
    assert "unknown" not in units.values()


def test_extracting_again_gives_the_stored_results(demo, tmp_path):
    assert labctl("extract", demo, "--out", tmp_path / "again.h5").status == 0
    with open_run(demo) as first, open_run(tmp_path / "again.h5") as second:
        np.testing.assert_equal(first.points(), second.points())
        np.testing.assert_equal(first.noise(), second.noise())


def test_extracting_with_other_settings_changes_results_but_not_raw_data(demo, tmp_path):
    options = ["--method", "none", "--circuit", "basic"]
    assert labctl("extract", demo, *options, "--out", tmp_path / "raw.h5").status == 0
    with open_run(demo) as first, open_run(tmp_path / "raw.h5") as second:
        assert np.all(second.noise()["nf50_db"] > first.noise()["nf50_db"])
        assert np.array_equal(second.network(3).s, first.network(3, deembedded=False).s)


def test_scikit_rf_reads_the_touchstone_export_with_its_noise(demo, tmp_path):
    for form in ("csv", "touchstone"):
        assert labctl("export", demo, "--format", form, "--out", tmp_path).status == 0
        assert labctl("export", demo, "--format", form, "--out", tmp_path).status == 2
    files, noise = sorted(tmp_path.glob("*.s2p")), read_csv(tmp_path / "noise.csv")
    assert len(files) == 13
    network, rows = skrf.Network(files[6]), (noise["point"] == 6) & np.isfinite(noise["nfmin_db"])
    at_noise = np.isin(network.f, noise["frequency"][rows])
    assert network.nfmin_db[at_noise] == pytest.approx(noise["nfmin_db"][rows], abs=1e-9)
    assert network.rn[at_noise] == pytest.approx(noise["rn"][rows], rel=1e-9)


def test_a_newer_format_is_refused(demo, tmp_path):
    with h5py.File(shutil.copy(demo, tmp_path), "r+") as file:
        file.attrs["format_version"] = 99
    outcome = labctl("info", tmp_path / "run.h5")
    assert (outcome.status, "upgrade labctl" in outcome.err) == (2, True)


def test_labelled_data_and_the_notebook_summary(demo):
    with open_run(demo) as run:
        data, noise, page = run.to_xarray(), run.noise(), run._repr_html_()
        assert (
            data.s.sel(point=6, port_out=2, port_in=1).values.tolist()
            == run.networks()[6].s[:, 1, 0].tolist()
        )
    row = (noise["point"] == 6) & (noise["frequency"] == 1e10)
    at = data.swap_dims(point="vgs_set").sel(vgs_set=1.2, noise_frequency=1e10)
    assert (at.nfmin_db, at.sid_spectrum) == (noise["nfmin_db"][row][0], noise["sid"][row][0])
    assert (data.cgs.units, data.attrs["status"]) == ("F", "complete")
    assert "13 of 13 points" in page and "GHz" in page
