import re

import pytest

from labctl.errors import InputError
from labctl.formats import read_measurements

COLUMNS = " ".join(f"{part}:S({i},{j})" for i in "12" for j in "12" for part in "RI")


@pytest.fixture
def text(samples):
    return samples["a.mdm"]


@pytest.fixture
def read(save):
    return lambda text, **options: read_measurements(save("a.mdm", text), **options)


def mdm(inputs, outputs, *blocks):
    header = f"BEGIN_HEADER\nICCAP_INPUTS\n{inputs}\nICCAP_OUTPUTS\n{outputs}\nEND_HEADER\n"
    return header + "".join(f"BEGIN_DB\n{block}\nEND_DB\n" for block in blocks)


def test_a_bias_sweep(read, text):
    imported = read(text)
    first, second = imported.measurements
    assert first.bias == {"vb": 0.9, "vc": 1.15, "ve": 0.1, "ic": 0.002, "vbe": 0.8, "vce": 1.05}
    assert (second.bias["vbe"], second.temperature) == (0.7, 300.15)
    assert first.network.frequency.tolist() == [1e9, 2e9]
    assert first.network.s[0].tolist() == [[0.9 - 0.1j, 0.01 + 0.02j], [-3 + 0.5j, 0.8 - 0.2j]]
    assert imported.warnings == []


@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        str.lower,
        lambda text: text.replace(" ", "\t").replace("\n", "\r\n"),
        lambda text: text.replace(".", ","),
        lambda text: text.replace("#freq ic", "# freq R:ic(1,1)"),
        lambda text: re.sub(r" ICCAP_VAR v[ce].*\n", "", text),
    ],
)
def test_other_spellings_give_the_same(read, text, change):
    for clean, other in zip(read(text).measurements, read(change(text)).measurements, strict=True):
        assert other.bias == clean.bias
        assert other.network.s.tolist() == clean.network.s.tolist()


def test_frequency_as_a_block_variable(read):
    blocks = [
        f"ICCAP_VAR freq {f}e9\n#vg {COLUMNS}\n1 .{f} 0 0 0 1 0 0 0\n0.5 .{f} 0 0 0 2 0 0 0"
        for f in (2, 1)
    ]
    inputs = "vg V G GROUND SMU 0.1 LIST 1 2 1 0.5\nfreq F LIST 2 2 2e9 1e9"
    points = read(mdm(inputs, "S S G D GROUND NWA M", *blocks)).measurements
    assert [point.bias for point in points] == [{"vg": 1, "vgs": 1}, {"vg": 0.5, "vgs": 0.5}]
    assert points[1].network.frequency.tolist() == [1e9, 2e9]
    assert points[1].network.s[:, :, 0].tolist() == [[0.1, 2], [0.2, 2]]


def test_dc_data_with_a_swept_temperature(read):
    blocks = [f"ICCAP_VAR temp {t}\n#vd id R:gm(1,1)\n0 0 1\n1 {t}e-3 1" for t in (27, 85)]
    inputs = "vd V D GROUND SMU 0.1 LIN 1 0 1 2 1\ntemp P TEMP CHUCK LIST 2 2 27 85"
    points = read(mdm(inputs, "id I D GROUND SMU M\ngm U", *blocks)).measurements
    assert [point.temperature for point in points] == [300.15, 300.15, 358.15, 358.15]
    assert (points[3].bias, points[3].network) == ({"vd": 1, "id": 0.085, "vds": 1}, None)


def test_the_raw_s_is_read_unless_another_is_asked_for(read):
    both = mdm(
        "freq F CON 1e9",
        "S_deemb S B C GROUND n/a B\nS S B C GROUND NWA M",
        f"#freq {COLUMNS.replace(':S', ':S_deemb')} {COLUMNS}\n1e9{' .1' * 8}{' .2' * 8}",
    )
    assert read(both).measurements[0].network.s[0, 0, 0] == 0.2 + 0.2j
    assert read(both, dataset="S_deemb").measurements[0].network.s[0, 0, 0] == 0.1 + 0.1j
    with pytest.raises(InputError, match="did you mean 'S_deemb'"):
        read(both, dataset="S_demb")


def test_a_lone_deembedded_set_is_read_with_a_warning(read, text):
    imported = read(text.replace(":S(", ":S_deemb(").replace("S  S B", "S_deemb S B"))
    assert "no raw S, so S_deemb is read" in imported.warnings[0]


def test_y_parameters_are_converted(read):
    block = f"#freq {COLUMNS.replace(':S', ':y')}\n1e9 .01 0 -.01 0 -.01 0 .01 0"
    network = read(mdm("freq F CON 1e9", "y Y G D GROUND", block)).measurements[0].network
    assert network.s.ravel() == pytest.approx([0.5] * 4)  # 100 Ω in series


def test_a_temperature_that_may_be_in_kelvin_is_not_used(read, text):
    imported = read(text.replace('"27"', '"298"'))
    assert imported.measurements[0].temperature is None
    assert "line 12: TEMP 298" in imported.warnings[0]
    assert read(text.replace('"27"', '"298 K"')).measurements[0].temperature == 298


def test_zeros_at_one_point_are_flagged_and_at_all_refused(read, text):
    imported = read(re.sub(r"(009 0.001) .*", r"\1" + " 0" * 8, text))
    assert [point.flags for point in imported.measurements] == [(), ("no_s_parameters",)]
    assert imported.measurements[1].network is None
    assert "1 of 2 points" in imported.warnings[0]
    with pytest.raises(InputError, match="line 22: S is all zeros"):
        read(re.sub(r"(009 0.00\d) .*", r"\1" + " 0" * 8, text))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("0.8 2 -0.1", "0.7 3 -0.1", 34, "holds 4 rows, and its sweeps make 6"),
        ("0.8 2 -0.1", "0.8", 7, "LIN sweep is incomplete"),
        ("-2.8 0.9", "-2.8", 23, "9 numbers for 10 columns"),
        ("-2.8", "-2.8x", 23, "not a number"),
        ("-2.8", "nan", 23, "no finite"),
        ("END_DB\n\n", "", 24, "no END_DB"),
        ("ICCAP_VAR vb 0.8", "", 31, "only one has 'vb'"),
        ("I:S(2,2)", "other", 21, r"I:S\(2,2\) is missing"),
        ("S(2,2)", "S(3,3)", 21, "3-port"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(read, text, old, new, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text.replace(old, new))
    assert caught.value.line == line
