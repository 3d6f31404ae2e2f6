"""Ordinary files that are easy to misread.

Those in tests/misleading are of one FET. With its open removed, it has an fT of 59.8 GHz and an
fmax of 256.9 GHz, and at 10 GHz an NFmin of 0.647 dB and an Rn of 37.8 ohm.
"""

import shlex
import shutil

import numpy as np
import pytest
import skrf
from pytest import approx

from labctl import InputError, deembed_network, extract_files, open_run
from runs import labctl, read_csv
from support import ROOT

FT = approx(59.8e9, abs=0.05e9)
NFMIN = approx(0.647, abs=0.005)


@pytest.fixture
def case(tmp_path, monkeypatch):
    def enter(name):
        shutil.copytree(ROOT / "tests" / "misleading" / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)

    return enter


def extract(arguments, status=0):
    """What it says on stderr."""
    outcome = labctl("extract", *shlex.split(arguments), "--out", "a.h5", "--force")
    assert outcome.status == status, outcome.err
    return outcome.err


def points():
    with open_run("a.h5") as run:
        return run.points()


def at_10_ghz(name):
    with open_run("a.h5") as run:
        rows = run.noise()
    return rows[name][rows["frequency"] == 10e9].item()


def export(form="csv"):
    assert labctl("export", "a.h5", "--format", form, "--out", form, "--force").status == 0


def test_a_bare_temperature_is_kelvin_with_a_warning_if_it_is_low(case):
    case("bare-temperature")
    assert "read as 27 K; write 27C or 27K" in extract("dut.s2p --open open.s2p --temperature 27")
    assert points()["temperature"] == [27]
    for sure in ("27C", "300"):
        assert not extract(f"dut.s2p --open open.s2p --temperature {sure}")
        assert at_10_ghz("nfmin_db") == NFMIN


def test_arguments_take_text_paths_and_networks(case):
    case("bare-temperature")
    dut, pad = skrf.Network("dut.s2p"), skrf.Network("open.s2p")
    expected = deembed_network(dut, open=pad, temperature=300.15)
    for found in (
        deembed_network(dut, open=pad, temperature="27C"),
        deembed_network("dut.s2p", open="open.s2p", temperature="27 C"),
    ):
        assert found.s == approx(expected.s) and found.nfmin_db == approx(expected.nfmin_db)
    extract_files([dut], "a.h5", dummies={"open": pad}, temperature="27C").close()
    assert points()["ft"] == FT and at_10_ghz("nfmin_db") == NFMIN
    for name, wrong in (("temperature", "27 V"), ("temperature", [27]), ("open", 3)):
        with pytest.raises(InputError, match=name):
            deembed_network(dut, **{"open": pad, name: wrong})


def test_a_bias_in_columns_with_units_in_brackets(case):
    case("bias-comment-columns")
    assert not extract("fet.s2p")
    assert [points()[name].item() for name in ("vds", "id", "vgs")] == [1, 4.5e-3, 0.8]


def test_empty_noise_arrays_are_no_noise(case):
    case("citi-empty-noise")
    assert not extract("fet.cti")
    assert points()["id"] == approx([2e-3, 5e-3]) and np.isfinite(points()["ft"]).all()
    with open_run("a.h5") as run:
        assert not len(run.noise().get("frequency", ()))


@pytest.mark.parametrize(("file", "name"), [("fet.s2p", "id"), ("hbt.s2p", "ic")])
def test_a_density_is_not_a_current(case, file, name):
    case("current-density")
    extract(file)
    table = points()
    assert np.isnan(table.get(name, np.nan))
    densities = [x.item() for n, x in table.items() if n.startswith(f"{name}_")]
    assert densities == approx([150.0 if name == "id" else 8e9])  # A/m and A/m²


def test_nothing_is_deembedded_twice_in_silence(case):
    case("deembedded-twice")
    assert "de-embedded already" in extract("dut.mdm --dataset S_deemb --open open.s2p")
    assert points()["flags"][0] == "deembedded_twice"
    assert not extract("dut.mdm --open open.s2p")
    assert points()["ft"] == FT
    for form in ("touchstone", "mdm", "mdif"):
        export(form)
    for form in ("touchstone", "mdm", "mdif"):
        assert "de-embedded already" in extract(f"{form} --open open.s2p"), form
        assert "de-embedded" not in extract(form)


def test_a_dummy_with_a_narrower_band(case):
    case("dummy-band")
    assert not extract("dut.s2p --open open_rounded.s2p")
    assert points()["ft"] == FT
    assert "--band 2GHz:18GHz" in extract("dut.s2p --open open_narrow.s2p", 2)
    assert not extract("dut.s2p --open open_narrow.s2p --band 2GHz:18GHz")
    assert points()["ft"] == FT


def test_an_instruments_temperature_is_not_the_wafers(case):
    case("instrument-temperature")
    extract("dut_253K.s2p --open open.s2p")
    assert points()["temperature"] == [253] and at_10_ghz("nfmin_db") == NFMIN


def test_a_comment_and_a_name_that_disagree(case, tmp_path):
    case("instrument-temperature")
    text = (tmp_path / "dut_253K.s2p").read_text()
    (tmp_path / "dut_253K.s2p").write_text("! Temperature = 27 C\n" + text)
    said = extract("dut_253K.s2p --open open.s2p")
    assert "253 K" in said and "300" in said


def test_a_bias_named_by_ports(case):
    case("maury-bias-unused")
    assert extract("sweep").count("taken as mA") == 1
    assert points()["id"] == approx([2e-3, 5e-3, 10e-3]) and list(points()["vds"]) == [2] * 3
    extract("sweep --device hbt")
    assert points()["ic"] == approx([2e-3, 5e-3, 10e-3]) and "vds" not in points()
    assert not extract("ids.s2p")
    assert points()["id"] == approx([10e-3])


def test_noise_in_an_mdm_file(case):
    case("mdm-noise-dropped")
    assert not extract("fet.mdm")
    assert at_10_ghz("nfmin_db") == NFMIN and at_10_ghz("rn") == approx(37.8, abs=0.05)


def test_no_option_line(case):
    case("no-option-line")
    assert "no option line" in extract("fet.s2p")
    export("touchstone")
    assert skrf.Network("touchstone/point_0000.s2p").s == approx(skrf.Network("fet.s2p").s)


def test_each_row_and_export_names_its_file(case, tmp_path):
    case("no-source-file")
    extract("dies")
    export(), export("touchstone")
    names = sorted(path.name for path in (tmp_path / "dies").iterdir())
    assert list(read_csv("csv/points.csv")["file"]) == names
    for point, name in enumerate(names):
        assert name in (tmp_path / f"touchstone/point_{point:04d}.s2p").read_text()


def test_parameters_that_were_not_measured_are_named(case):
    case("one-path-vna")
    assert extract("zeros.s2p floor.s2p full.s2p").count("S12 and S22 were not measured") == 1
    assert list(points()["flags"]) == ["s_unmeasured", "s_unmeasured", ""]


def test_what_is_not_read_is_named_for_what_it_is(case):
    case("other-formats-message")
    assert "CSV layout is not read" in (said := extract("analyser.csv", 2)) and ".s2p" in said
    assert "no real part" in extract("evanescent.s2p", 2)


def test_one_fit_for_each_bias(case):
    case("pull-two-biases")
    assert labctl("fit-noise", "pull.csv", "--out", "n.csv").status == 0
    rows = read_csv("n.csv")
    assert list(rows["vgs"]) == [0.7, 0.8] and rows["nfmin_db"] == approx([1.0, 1.12], abs=0.005)


def test_a_frequency_that_comes_twice(case):
    case("repeated-frequency")
    assert "10 GHz comes twice" in extract("fet.s2p")
    assert points()["ft"] == FT


def test_an_rn_in_ohms_by_mistake(case):
    case("rn-in-ohms")
    assert "Rn in ohms by mistake" in extract("fet.s2p")
    assert at_10_ghz("rn") == approx(50 * 37.77, rel=1e-3)  # as the standard has it


def test_swapped_ports(case):
    case("swapped-ports")
    assert "--swap-ports" in extract("fet.s2p")
    assert not extract("fet.s2p --swap-ports")
    assert points()["ft"] == FT and points()["flags"][0] == ""


def test_whole_volts_in_a_name(case):
    case("whole-volts-in-name")
    assert not extract("sweep")
    assert list(points()["vgs"]) == [0.5, 1, 1.5]
