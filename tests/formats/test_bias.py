import pytest

from labctl.formats import read_measurements
from labctl.formats.bias import with_terminal_voltages


@pytest.fixture
def read(save):
    def read(comment="", stem="a"):
        path = save(f"{stem}.s2p", f"! {comment}\n#\n1 .9 0 2 180 .01 0 .8 0\n")
        imported = read_measurements(path)
        return imported.measurements[0], " ".join(imported.warnings)

    return read


@pytest.mark.parametrize(
    ("comment", "bias"),
    [
        ("Vg = .550 V  Id = 4.474 mA", {"vg": 0.55, "id": 4.474e-3, "vgs": 0.55}),
        ("VCE =  1.8 V,  IC =  10 mA", {"vce": 1.8, "ic": 0.01}),
        ("V_GS=-0,5V; Ig (µA): 2", {"vgs": -0.5, "ig": 2e-6}),
        ("Vgs=0.6 Vds=1.2", {"vgs": 0.6, "vds": 1.2}),
        ("Vgs = 0 to 1 V, Vds = 0 V .. 2 V", {}),
        ("via_r = 30um, Wafer ID: W12", {}),
    ],
)
def test_bias_in_comments(read, comment, bias):
    point, warnings = read(comment)
    assert (point.bias, warnings) == (bias, "")


@pytest.mark.parametrize(
    ("stem", "bias"),
    [
        ("Vgs_-10mV_Vds_0p5V", {"vgs": -0.01, "vds": 0.5}),
        ("x_VCE_1.8V_IC_2.0mA", {"vce": 1.8, "ic": 0.002}),
        ("nmos vgsm0p3 vds1p0", {"vgs": -0.3, "vds": 1.0}),
        ("spar_vcb025_id7", {}),
    ],
)
def test_bias_in_the_file_name(read, stem, bias):
    assert read(stem=stem)[0].bias == bias


def test_comments_outrank_the_name(read):
    point, _ = read("Vg = 0.59 V", "vgs_0.6V_vds_1V")
    assert point.bias == {"vg": 0.59, "vgs": 0.59, "vds": 1}


@pytest.mark.parametrize(
    ("comment", "stem", "remark"),
    [
        ("Id = 4.474", "a", "unit is missing"),
        ("Vd = 1 mA", "a", "unit is missing or wrong"),
        ("Vd = 1 V, Vd = 2 V", "a", "different values"),
        ("", "dut-Vgs-0.5V", "sign or a separator"),
    ],
)
def test_ambiguous_bias_is_left_out_with_a_warning(read, comment, stem, remark):
    point, warnings = read(comment, stem)
    assert point.bias == {}
    assert remark in warnings


def test_maurys_currents_are_in_milliamperes(read):
    point, warnings = read("VAR I_out= 4.9950")
    assert point.bias == {"i_out": 4.995e-3}
    assert "taken as mA" in warnings


@pytest.mark.parametrize(
    ("comment", "stem", "temperature"),
    [
        ("Temperature: 27 °C", "a_77K", 300.15),
        ("TEMP = -40 degC", "a", 233.15),
        ("T = 27 °C".encode("gbk").decode("cp1252"), "a", 300.15),
        ("Measured at 77 K", "a", 77),
        ("Temp (C): 85", "a", 358.15),
        ("Hot chuck temperature: 125 C", "a", 398.15),
        ("Calibrated at 23 C, measured at 85 C", "a", 358.15),
        ("Annealed at 400 C", "a", None),
        ("Noise source at 296 K", "a", None),
        ("Temperature: -40 C to 85 C", "a", None),
        ("", "a_300K", 300),
        ("", "a_T-40C", 233.15),
        ("", "die_3C", None),
        ("Temperature: 27", "a", None),
        ("noise figures are referred to T = 290 K", "a", None),
        ("T = 300 K, T = 350 K", "a", None),
    ],
)
def test_temperature_only_where_it_is_clear(read, comment, stem, temperature):
    assert read(comment, stem)[0].temperature == temperature


@pytest.mark.parametrize(
    ("given", "added"),
    [
        ({"vg": 1.1, "vd": 1.2, "vs": 0.2, "vb": 0}, {"vgs": 0.9, "vds": 1.0, "vbs": -0.2}),
        ({"vb": 0.9, "vc": 1.2, "ve": 0.1, "vs": -1}, {"vbe": 0.8, "vce": 1.1}),
        ({"vbe": 0.8, "vcb": 0.25}, {"vce": 1.05}),
        ({"vce": 1.0, "vbc": -0.25}, {"vbe": 0.75}),
    ],
)
def test_terminal_voltages_follow(given, added):
    assert with_terminal_voltages(given) == given | added


@pytest.mark.parametrize(
    "comment",
    ["Vds 5 V max", "Threshold Vgs 0.45 V", "Maximum ratings: Vds = 3 V, Id = 60 mA", "Die ID 3A"],
)
def test_a_rating_or_a_label_is_no_bias(read, comment):
    assert read(comment)[0].bias == {}


@pytest.mark.parametrize("comment", ["Id = 150 mA mm-1", "Id = 150 mA·mm⁻¹"])
def test_a_density_with_a_negative_power(read, comment):
    assert read(comment)[0].bias == {"id_density": pytest.approx(150)}


@pytest.mark.parametrize(
    ("comment", "stem", "done"),
    [
        ("De-embedding: open-short", "a", True),
        ("Data has not been de-embedded", "a", False),
        ("Deembed: disabled", "a", False),
        ("must be de-embedded with open.s2p", "a", False),
        ("", "dut_nodeemb", False),
    ],
)
def test_a_file_counts_as_de_embedded_only_if_it_says_so(read, comment, stem, done):
    assert read(comment, stem)[0].is_deembedded == done
