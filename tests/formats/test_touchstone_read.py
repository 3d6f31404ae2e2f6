import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from labctl.errors import InputError
from labctl.formats import read_measurements
from labctl.twoport.convert import s_to_h, s_to_y, s_to_z, z_to_s
from labctl.twoport.parameters import ca_to_parameters, db
from support import REFERENCE, reference

S = np.array([[0.9 - 0.1j, 0.01 + 0.02j], [-3 + 0.5j, 0.8 - 0.2j]])
ROW = "1 .9 0 2 180 .01 0 .8 0\n"


def read(path):
    return read_measurements(path).measurements[0]


def row(matrix, form="RI"):
    m = matrix.T.ravel()
    first = {"RI": m.real, "MA": abs(m), "DB": 20 * np.log10(abs(m))}[form]
    second = m.imag if form == "RI" else np.angle(m, deg=True)
    return "1 " + " ".join(f"{a:.17g} {b:.17g}" for a, b in zip(first, second, strict=True))


def test_the_reference_file():
    point = read(REFERENCE / "mos_open_short" / "dut.s2p")
    expected = reference("mos_open_short", "dut")
    assert_array_equal(point.network.s, expected.s)
    assert_array_equal(point.network.noise_frequency, expected.noise_frequency)
    assert_allclose(point.network.ca, expected.ca, rtol=1e-12)
    assert (point.temperature, point.flags) == (300, ())


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize("kind", "SYZHG")
def test_every_kind_and_form_against_75_ohms(save, kind, form, version):
    r = 75 if version == 1 else 1  # only version 1 is normalised
    h = s_to_h(S) * [[1 / r, 1], [1, r]]
    matrix = {
        "S": z_to_s(s_to_z(S), 75),
        "Y": s_to_y(S) * r,
        "Z": s_to_z(S) / r,
        "H": h,
        "G": np.linalg.inv(h),
    }[kind]
    text = f"# MHz {kind} {form} R 75\n"
    if version == 2:
        text = (
            f"[Version] 2.0\n{text}[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
            "[Number of Frequencies] 1\n[Network Data]\n"
        )
    network = read(save("a.s2p", f"{text}{row(matrix, form)}\n")).network
    assert network.frequency.tolist() == [1e6]
    assert_allclose(network.s[0], S, atol=1e-13)


def test_a_thru_is_renormalised_though_it_has_no_z(save):
    network = read(save("a.s2p", "# RI R 75\n1 0 0 1 0 1 0 0 0\n")).network
    assert_allclose(network.s[0], [[0, 1], [1, 0]], atol=1e-15)


def test_noise_is_renormalised(save):
    network = read(save("a.s2p", f"# R 75\n{ROW}1 0.5 0 0 0.4\n")).network
    fmin, rn, gamma_opt = ca_to_parameters(network.ca)
    assert_allclose([db(fmin), rn, gamma_opt], [[0.5], [30], [0.2]], atol=1e-12)


def test_version_2_has_rn_in_ohms_and_gamma_against_the_option_line(save, samples):
    network = read(save("a.ts", samples["a.ts"])).network
    _, rn, gamma_opt = ca_to_parameters(network.ca)
    stated = 0.64 * np.exp(1j * np.radians(69))
    assert_allclose(rn, 39)
    assert_allclose(50 * (1 + gamma_opt) / (1 - gamma_opt), 75 * (1 + stated) / (1 - stated))
    root = np.sqrt([40, 25])
    assert_allclose(s_to_z(network.s[0]), s_to_z(S, 1) * np.outer(root, root))


def test_half_of_a_symmetric_matrix(save):
    text = (
        "[Version] 2.0\n# RI\n[Number of Ports] 2\n[Number of Frequencies] 1\n"
        "[Begin Information]\nanything\n[End Information]\n"
        "[Matrix Format] Lower\n[Network Data]\n1 .1 0 .2 0 .3 0\n[End]\n"
    )
    assert read(save("a.ts", text)).network.s.tolist() == [[[0.1, 0.2], [0.2, 0.3]]]


def test_unphysical_noise_is_kept_and_noise_with_no_value_is_not(save):
    imported = read_measurements(save("a.s2p", f"#\n{ROW}1 3 .5 0 .01\n2 nan nan nan nan\n"))
    fmin, rn, gamma_opt = ca_to_parameters(imported.measurements[0].network.ca)
    assert_allclose([db(fmin), rn, gamma_opt], [[3], [0.5], [0.5]])
    assert "line 4" in imported.warnings[0] and "no value" in imported.warnings[0]
    assert "line 3" in imported.warnings[1] and "unphysical" in imported.warnings[1]


@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        str.lower,
        lambda text: text.replace(" ", "\t"),
        lambda text: text.replace("\n", " \n\n  "),
        lambda text: text.replace(" .", " 0.").replace(".", ","),
        lambda text: text.replace("-", "−"),
        lambda text: text.replace("163.3 ", "163.3\n"),
        lambda text: text.replace("GHz S MA R 50", "R 50.0 MA GHz"),
    ],
)
def test_other_spellings_give_the_same(save, samples, change):
    clean = read(save("a.s2p", samples["a.s2p"]))
    other = read(save("b.txt", change(samples["a.s2p"])))
    assert other.network.frequency.tolist() == [2e9, 4.1e9, 6e9]
    assert_array_equal(other.network.s, clean.network.s)
    assert_array_equal(other.network.ca, clean.network.ca)
    assert (other.bias, other.temperature) == (clean.bias, 300.15)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("! nothing\n", None, "no data"),
        ("#\n", None, "no network data"),
        (f"# GHz S AM\n{ROW}", 1, "'am' does not belong"),
        (f"# GHz MHz\n{ROW}", 1, "both GHZ and MHZ"),
        (f"# R 0\n{ROW}", 1, "not a positive reference"),
        (f"# R\n{ROW}", 1, "no impedance after R"),
        (f"#\n{ROW}2 .9 0 2 l80 .01 0 .8 0\n", 3, "'l80' is not a number"),
        (f"#\n{ROW}2 .9 0 2 180\n", 3, "has 5 numbers"),
        (f"#\n{ROW}0.{ROW}", 3, "must ascend"),
        (f"#\n{ROW}1 .5 .5 0\n", 3, "a noise row has 5"),
        ("#\n1 .5 0\n2 .5 0\n3 .5 0\n", 2, "one-port"),
        ("#\n1 nan 0 2 180 .01 0 .8 0\n", 2, "no finite"),
        ("#\n1 9.91e37 0 2 180 .01 0 .8 0\n", 2, "out of range"),
        ("# RI\n1 0 0 0 0 0 0 0 0\n", 2, "all zeros"),
        ("[Version] 2.0\n#\n[Number of Ports] 4\n", 3, "4-port"),
        ("[Version] 2.0\n[Number of Port] 2\n", 2, "did you mean 'number of ports'"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(save, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_measurements(path := save("a.s2p", text))
    assert (caught.value.file, caught.value.line) == (path, line)


def test_another_port_count_shows_in_the_suffix(save):
    with pytest.raises(InputError, match="3-port"):
        read_measurements(save("a.S3P", f"#\n{ROW}"))


@pytest.mark.parametrize(
    ("s21", "s12", "swapped"),
    [(0.02, 3, True), (0.02, 0.4, True), (3, 0.02, False), (0.4, 0.4, False), (1e-4, 1e-3, False)],
)
def test_gain_in_s12_is_flagged(save, s21, s12, swapped):
    imported = read_measurements(save("a.s2p", f"#\n1 .5 0 {s21} 0 {s12} 0 .4 0\n"))
    assert imported.measurements[0].flags == ("ports_swapped",) * swapped
    assert ["swapped" in warning for warning in imported.warnings] == [True] * swapped
