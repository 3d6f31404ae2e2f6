"""The band's model against the true noise of foundry and compact models."""

import numpy as np
import pytest

import labctl
from labctl.analysis.uncertainty import sources
from labctl.devices.band import nfmin_db
from labctl.formats import read_measurements
from labctl.formats.touchstone.write import write_touchstone
from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import CHARGE, ca_to_cy, cy_to_ca
from labctl.twoport.matrix import pack
from labctl.twoport.network import TwoPort
from runs import THOROUGH
from transistors.score import FOUNDRY, expected

CASES = sorted(path.parent.name for path in FOUNDRY.glob("*/exact"))


def flicker(f, cy):
    return pack(0, 0, 0, cy[len(f) // 2, 1, 1].real * 1e9 / f)  # with its corner at 1 GHz


def leakage(f, cy):
    return pack(2 * CHARGE * 2e-6 + 0 * f, 0, 0, 0)  # which no DC reading tells of


def fitted(case, folder, added, scatter=None):
    """noise.csv, and the true NFmin. `scatter` changes each point's noise before it is written."""
    (folder / "in").mkdir(parents=True)
    paths, truth = sorted((FOUNDRY / case / "exact").iterdir()), []
    for path in paths if THOROUGH else paths[1::4] or paths:
        (point,) = read_measurements(path).measurements
        device, f = point.network, point.network.noise_frequency
        y = s_to_y(device.s_at(f))
        ca = device.ca + cy_to_ca(added(f, ca_to_cy(device.ca, y)), y)
        truth.append(nfmin_db(ca))
        network = TwoPort(device.frequency, device.s, f, scatter(ca) if scatter else ca)
        write_touchstone(
            folder / "in" / path.name, network, bias=point.bias, temperature=point.temperature
        )
    options = {"device": expected(FOUNDRY / case)["device"], "noise_fit": "band"}
    with labctl.extract_files(folder / "in", folder / "run.h5", **options) as run:
        return run.noise(), np.concatenate(truth)


@pytest.fixture(autouse=True)
def weighed_as_measured(monkeypatch):
    """The model would follow exact noise as closely as it can, but not a tuner's scatter."""
    monkeypatch.setattr(sources, "table_errors", lambda *_: None)


@pytest.mark.parametrize(
    ("case", "added"),
    [(case, added) for case in CASES for added in (lambda f, cy: 0 * cy, flicker, leakage)]
    if THOROUGH
    else [("sky130_pmos", leakage), ("hicum_correlated", flicker)],
)
def test_the_model_describes_the_true_noise(tmp_path, case, added):
    rows, truth = fitted(case, tmp_path, added)
    worst = np.abs(rows["nfmin_db"] - truth).max()
    print(f"{case} {added.__name__}: {worst:.3f} dB")
    assert worst < 0.05
    assert rows["nfmin_db_spot"] == pytest.approx(truth, abs=1e-4)
    assert not any("band_model" in flags or "no_band" in flags for flags in rows["flags"])


def test_one_frequency_that_departs_is_flagged_and_has_no_say(tmp_path):
    rows, truth = fitted(
        "sky130_pmos",
        tmp_path,
        flicker,
        lambda ca: ca * (1 + 0.3 * np.eye(len(ca))[7, :, None, None]),
    )
    assert ["off_band_model" in flags for flags in rows["flags"]] == list(rows["frequency"] == 9e9)
    assert np.abs(rows["nfmin_db"] - truth).max() < 0.05


def test_noise_that_no_model_describes_is_left_to_each_frequency(tmp_path):
    def rippled(ca):
        return ca * (1 + 0.3 * np.sin(np.arange(len(ca)) * 1.3))[:, None, None]

    rows, _ = fitted("sky130_pmos", tmp_path, flicker, rippled)
    assert all("no_band_fit" in flags for flags in rows["flags"])
    assert rows["nfmin_db"] == pytest.approx(rows["nfmin_db_spot"])
