"""Tuner and ENR files."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from labctl.errors import AnalysisError, InputError
from labctl.formats.enr import read_enr
from labctl.formats.tuners.read import read_tuner
from labctl.noise.tuner_table import source_states
from labctl.twoport.matrix import pack
from support import shared

GHZ = (2.0, 4.1)
POSITIONS = [(100 * n, 7 * n, 0) for n in range(6)]
S = np.random.default_rng(0).uniform(-0.3, 0.3, (6, 2, 2, 2, 2)) @ [1, 1j]


def polar(values, gap=" "):
    return gap.join(f"{abs(v):.9f}{gap}{np.angle(v, deg=True) - 3600:.7f}" for v in values)


def tun(s=S):
    lines = ["Tuner file Adaptive Modeling", "name", "fstart,fstop,numfreq:  2.0 4.1 2  (GHz)", ""]
    for i, f in enumerate(GHZ):
        lines += [f"Freq  {f} GHz,  6 positions, default Gamma =  0.0  0.0", "Range L P1 P2"]
        for position, m in zip(POSITIONS, s[:, i], strict=True):
            lines.append("Position  {} {} {}".format(*position))
            lines.append(" ".join(f"{v.real:.9f} {v.imag:.9f}" for v in m.T.flat))
    return "\n".join(lines)


def tunx(s=S, bands=((0, 1),)):
    lines = ["Maury Swept Tuner file Adaptive v1.0", f"Carriage 1, {len(bands)} band, Cal Time = 1"]
    for b, band in enumerate(bands, 1):
        lines.append(f"Band {b}, 2.0 to 4.1 GHz, {len(band)} freqs, 6 positions")
        for k, position in enumerate(POSITIONS):
            lines.append("Band {}, Posn {}: {} {} {}".format(b, k + 1, *position))
            lines += [f"{GHZ[i]} {polar(s[k, i].T.flat)}" for i in band]
    return "\n".join(lines)


def two_bands(s=S):
    return tunx(s, ((0,), (1,)))


def focus(s=S):
    titles = [f"{part} s{ij}" for ij in (11, 12, 21, 22) for part in ("Gamma", "Phi")]
    lines = ["\t".join(["! Probe", "Frequency", "Pt Number", "X pos", "Y pos", *titles, "loss"])]
    for i, f in enumerate(GHZ):
        for k, (x, y, _) in enumerate(POSITIONS):
            lines.append(f"1\t{f}\t{k + 1}\t{x}\t{y}\t" + polar(s[k, i].flat, "\t") + "\t0.1")
    return "\r\n".join(lines)


@pytest.fixture
def save(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_bytes(text.encode())
        return tmp_path / "file.txt"

    return write


@pytest.mark.parametrize("layout", [tun, tunx, two_bands, focus])
def test_each_layout_gives_the_passive_rows_with_port_2_to_the_device(layout, save):
    s = S.copy()
    s[2, 1] = [[0.6, 0.6], [0.6, 0.6]]  # each entry and each column is below 1, yet it has gain
    path = save(layout(s))
    table = read_tuner(path)
    s[2, 1] = np.nan
    assert table.frequency.tolist() == [2e9, 4.1e9]
    assert list(map(tuple, table.position.tolist())) == POSITIONS
    assert (table.rejected, table.total) == (1, 12)
    assert_allclose(table.s, s[..., ::-1, ::-1], atol=1e-8)
    assert_allclose(read_tuner(path, device_port=2).s, s, atol=1e-8)


def test_the_second_focus_probe_is_the_third_axis(save):
    table = read_tuner(save(focus().replace("\n1\t", "\n2\t")))
    assert table.position[1].tolist() == [100, 0, 7]


def active(*where):
    s = S.copy()
    s[where] = 1
    return s


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (tun(active(slice(4))), "unfit for noise work: 8 of its 12 rows are not passive"),
        (tun(active(slice(3))), "too few good states.* at most 3; 6 of its 12"),
        (tun().rsplit("\n", 2)[0], "line 19: .*positions that follow is 5, and should be 6"),
        (tun().rsplit("\nFreq", 1)[0], "line 3: .*frequencies that follow is 1"),
        (tun().rsplit(" ", 1)[0], "line 32: this row has 7 numbers"),
        (tun().replace("100 7 0", "100 7"), "2 axes, and the first has 3"),
        (tun().replace("100 7 0", "100 7.5 0"), "line 9: .*whole numbers"),
        (tunx().rsplit("\n", 1)[0], "line 19: .*frequencies that follow is 1"),
        (two_bands().split("\nBand 2")[0], "line 2: .*bands that follow is 1"),
        (tunx() + "\nCarriage 2, 1 band", "one carriage"),
        (focus().replace("Phi s21", "Phase"), "line 1: there is no column 'phi s21'"),
        (focus().replace("\t4.1\t", "\t4100\t"), "line 8: 4100 GHz"),
        (focus().replace("\t0.1\r", "\tnan\r"), "line 2: .*not finite"),
        ("Tuner file", "no tuner states"),
        ("# GHz S RI R 50", "not a tuner file"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_tuner_file_is_refused_with_line_and_cause(text, cause, save):
    with pytest.raises(InputError, match=rf"file\.txt.*{cause}"):
        read_tuner(save(text))


ENR = """# a comment
[Filetype ENR]
[Version 1.0]
[Serialnumber MY 123]

! Frequency ENR
10000000 15.35
100MHz, 15.4 dB, 0.12
4.1 gHz\t15.1\t0.13\t0.02 -30 0.03 12
2e+010,14.9,0.2,0.02,-30,0.03,12,0.01
"""


def test_enr_rows_in_every_form(save):
    enr = read_enr(save(ENR.replace("\n", "\r\n")))
    assert enr.frequency.tolist() == [1e7, 1e8, 4.1e9, 2e10]
    assert enr.enr_db.tolist() == [15.35, 15.4, 15.1, 14.9]
    assert_allclose(enr.uncertainty_db, [np.nan, 0.12, 0.13, 0.2])
    assert enr.header == {"filetype": "ENR", "version": "1.0", "serialnumber": "MY 123"}


@pytest.mark.parametrize("reflection", ["-26 40 -28 10", "1.08 40 1.1 10"])
def test_an_enr_files_reflection_in_decibels_or_as_a_vswr_is_left_unknown(save, reflection):
    enr = read_enr(save(f"1 GHz 15 0.1 {reflection}\n2 GHz 15.1 0.1 {reflection}\n"))
    assert enr.enr_db.tolist() == [15, 15.1] and np.isnan(enr.reflection_change).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ENR + "1 GHz 15", "line 11: frequencies must ascend"),
        (ENR + "30 GHz", "line 11: .*has 1 in all"),
        (ENR + "30 GHz 15,2", "decimals with a point"),
        (ENR + "30 GHz 9000 K", "'K' is not a number"),
        (ENR + "30 GHz 9000", "not the ENR"),
        (ENR + "30 GHz,15,,0.1", "'' is not a number"),
        (ENR + "30 GHz 15 -1", "negative"),
        ("1 15.2\n18 15.0", "write the unit"),
        ("[Filetype LOSS]", "line 1: .*not ENR"),
        ("[Filetype ENR", "not of the form"),
        ("[Filetype ENR]", "no ENR values"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_enr_file_is_refused_with_line_and_cause(text, cause, save):
    with pytest.raises(InputError, match=cause):
        read_enr(save(text))


@pytest.mark.parametrize(
    ("text", "read"),
    [(tun(), read_tuner), (two_bands(), read_tuner), (focus(), read_tuner), (ENR, read_enr)],
    ids=["tun", "tunx", "focus", "enr"],
)
@settings(max_examples=60)
@given(
    place=st.integers(0, 10**5),
    length=st.sampled_from([0, 1, 30, 10**6]),
    patch=st.sampled_from(["", "\n", " ", ",", ";", "x", "-", "e300", "e999", "9" * 30, "nan"])
    | st.text(max_size=3),
)
def test_any_damage_gives_a_table_or_a_refusal(tmp_path_factory, text, read, place, length, patch):
    path, at = tmp_path_factory.getbasetemp() / "damaged.txt", place % len(text)
    path.write_bytes((text[:at] + patch + text[at + length :]).encode())
    try:
        assert np.all(np.diff(read(path).frequency) > 0)
    except InputError as error:
        assert error.file == path


@pytest.mark.parametrize(
    ("text", "read"),
    [(tun(), read_tuner), (two_bands(), read_tuner), (focus(), read_tuner), (ENR, read_enr)],
    ids=["tun", "tunx", "focus", "enr"],
)
def test_damage_gives_a_table_or_a_refusal(text, read, save):
    rng, refused = random.Random(0), 0
    for _ in range(300):
        at = rng.randrange(len(text))
        patch = rng.choice(["", "\n", " ", ",", ";", "x", "-", "e300", "e999", "9" * 30, "nan"])
        path = save(text[:at] + patch + text[at + rng.choice([0, 1, 30, 10**6]) :])
        try:
            assert np.all(np.diff(read(path).frequency) > 0)
        except InputError as error:
            refused += 1
            assert error.file == path
    assert refused > 100


def states_of(table, frequency, home):
    frequency = np.array(frequency)
    return source_states(table, frequency, home, pack(0 * frequency, 1, 1, 0), [], [])[0]


def test_a_real_tun_file_serves_one_frequency_at_a_time():
    table = read_tuner(shared("measured/tuners/20250618_tunercharacterization.tun"))
    assert (table.rejected, table.total, table.s.shape[:2]) == (0, 13083, (12487, 20))
    states = states_of(table, [2.01e9], (9300, 5000, 5000))
    assert len(states.position) == 648
    assert_allclose(states.reflection[0], 0.04208 - 0.01284j)
    with pytest.raises(AnalysisError, match="the tuner file has 1, with 277 or more"):
        states_of(table, table.frequency, (9300, 5000, 5000))


def test_a_real_tunx_file_loses_the_rows_that_are_not_passive():
    table = read_tuner(shared("measured/tuners/MT982AU06_3002.tunx"))
    assert (table.total, table.s.shape[:2]) == (15826, (386, 41))
    assert table.rejected == np.isnan(table.s[..., 0, 0]).sum() == 1412
    assert len(states_of(table, table.frequency, (100, 5000, 5000)).position) == 121
    with pytest.raises(AnalysisError, match="too far apart"):
        states_of(table, [8.05e9], (100, 5000, 5000))


def test_a_real_focus_export_is_unfit():
    with pytest.raises(InputError, match="1135 of its 1138 rows are not passive"):
        read_tuner(shared("measured/tuners/focus_4000MHz.txt"))
