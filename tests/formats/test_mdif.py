import numpy as np
import pytest
from numpy.testing import assert_allclose

from labctl.errors import InputError
from labctl.formats import read_measurements
from labctl.twoport.parameters import ca_to_parameters, db


@pytest.fixture
def read(save):
    return lambda text, **options: read_measurements(save("a.mdif", text), **options)


def matrix(name):
    return " ".join(f"{name}[{i},{j}](complex)" for i in "12" for j in "12")


def block(columns, *rows, title="SP"):
    return "\n".join([f"BEGIN {title}", f"% {columns}", *rows, "END\n"])


def test_acdata_with_units_and_an_empty_noise_block(read, samples):
    imported = read(samples["a.mdif"])
    first, second = imported.measurements
    assert (imported.warnings, first.bias) == ([], {"vc": 2.5, "ic": 3e-3, "vce": 2.5})
    assert (second.bias["ic"], second.temperature) == (5e-4, 300.15)
    assert first.network.frequency.tolist() == [1e9, 4.1e9]
    assert first.network.s[0].tolist() == [[0.9 - 0.1j, 0.01 + 0.02j], [-3 + 0.5j, 0.8 - 0.2j]]
    assert_allclose(second.network.s[0], [[0.9, 0.1j], [-2, 0.8]], atol=1e-15)
    fmin, rn, gamma = ca_to_parameters(first.network.ca[0])
    assert (db(fmin), rn, gamma) == pytest.approx((1.29, 65, 0.76 * np.exp(1j * np.radians(12.8))))
    assert not second.network.has_noise


def test_generalised_rows_over_two_lines_with_noise_and_a_current(read, samples):
    (point,) = read(samples["a.mdf"]).measurements
    assert point.bias == {"vg": 0.5, "vgs": 0.5, "id": 0.004}
    assert point.network.s[1, 1, 0] == -2.8 + 0.9j
    fmin, rn, gamma = ca_to_parameters(point.network.ca[1])
    assert (db(fmin), rn, gamma) == pytest.approx((1.3, 38, 0.4 + 0.35j))


def test_port_impedances_and_other_kinds(read):
    series = "1e9 .01 0 -.01 0 -.01 0 .01 0"  # 100 Ω
    matched = block(f"freq {matrix('S')} PortZ[1] PortZ[2]", "1e9 .2 0 .8 0 .8 0 .2 0 200 200")
    for text in (block(f"freq {matrix('Y')}", series), matched):
        assert_allclose(read(text).measurements[0].network.s, 0.5)


def test_the_user_chooses_among_sets_and_gets_their_own_currents(read):
    columns = f"freq {matrix('OUT.S.m')} {matrix('OUT.S.s')} OUT.Id.m OUT.Id.s"
    text = block("TEMP(string)", '"85"', title="DSCR(x)") + block(
        columns, f"1{' .1' * 8}{' .2' * 8} 1 2"
    )
    with pytest.raises(InputError, match=r"--dataset: OUT\.S\.m, OUT\.S\.s"):
        read(text)
    (point,) = read(text, dataset="out.s.s").measurements
    assert (point.network.s[0, 0, 0], point.bias, point.temperature) == (
        0.2 + 0.2j,
        {"id": 2},
        358.15,
    )


def test_an_empty_network_keeps_its_bias(read, samples):
    imported = read(samples["a.mdif"].replace("1000 0.9 0 0.1 90 2.0 180 0.8 0\n", ""))
    assert [point.flags for point in imported.measurements] == [(), ("no_s_parameters",)]
    assert "1 of 2 points" in imported.warnings[0]


def test_a_comment_of_one_block_is_not_the_bias_of_the_next(read):
    data = block(f"freq {matrix('S')}", f"1e9{' .1' * 8}")
    points = read(f"! Vds = 1 V, Vgs = 0.5 V\n{data}! Vgs = 0.6 V\n{data}{data}").measurements
    assert [(p.bias["vds"], p.bias.get("vgs")) for p in points] == [(1, 0.5), (1, 0.6), (1, None)]


@pytest.mark.parametrize(
    ("text", "value"),
    [('"2.5"', 2.5), ("10 pF", 1e-11), ("2.4GHz", 2.4e9), ("0,18 um", 1.8e-7), ("−30 dBm", -30)],
)
def test_variables_become_si(read, samples, text, value):
    assert read(f"VAR X = {text}\n{samples['a.mdf']}").measurements[0].bias["x"] == value


def test_text_is_no_variable_and_a_large_bare_current_is_doubted(read, samples):
    imported = read(f'VAR lot = "A 7"\nVAR ig = 10\n{samples["a.mdf"]}')
    assert "lot" not in imported.measurements[0].bias
    assert ["'lot' is left out" in w or "as amperes" in w for w in imported.warnings] == [True] * 2


def test_dc_data_is_read_and_other_data_refused(read):
    points = read("VAR vg = 1\n" + block("vd id", "0 0", "1 .002")).measurements
    assert [(p.bias["vds"], p.bias["id"], p.network) for p in points] == [
        (0, 0, None),
        (1, 2e-3, None),
    ]
    with pytest.raises(InputError, match=r"neither a two-port's S-parameters nor DC data.*vg, cgg"):
        read(block("vg cgg", "0 1e-15"))


@pytest.mark.parametrize(
    ("name", "old", "new", "line", "cause"),
    [
        ("a.mdif", "3.0 mA", "3.0 V", 4, "not a current"),
        ("a.mdif", "VAR Ic = 3.0 mA", "VAR Vc = 3", 4, "set twice"),
        ("a.mdf", "vg(real)", ".", None, "no name for a variable"),
        ("a.mdif", "FC 1 0", "FC 2 0", 6, "frequency converter"),
        ("a.mdif", "# MHz S MA R 50\n", "", 18, "needs an option line"),
        ("a.mdif", "n21x n21y n12x", "n31x n31y n12x", 5, "3-port"),
        ("a.mdif", " -3.0", "", 8, "8 numbers, and the columns need 9"),
        ("a.mdif", "-0.3\nEND\n", "-0.3\n", 10, "has no END"),
        ("a.mdif", "-0.3\nEND\n", "-0.3\nEND\nVAR Vc = 1\n", 12, "same variables"),
        ("a.mdf", "  0.004 0.5 0.25 40 1.1\n", "", 5, "9 numbers, and the columns need 14"),
        ("a.mdf", "S[1,2]", "X[1,2]", 2, r"S\[1,2\] is missing"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(read, samples, name, old, new, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(samples[name].replace(old, new))
    assert caught.value.line == line
