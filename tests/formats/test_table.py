import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from labctl.errors import InputError
from labctl.formats.table.source_pull import read_source_pull
from labctl.formats.table.writer import CsvWriter
from labctl.twoport.grid import nearest
from labctl.twoport.parameters import noise_factor
from support import REFERENCE, reference

HEADER = "frequency_hz,gamma_mag,gamma_deg,nf_db\n"


def test_the_reference_table_matches_its_device():
    ((_, frequency, gamma, factor),) = read_source_pull(
        REFERENCE / "mos_open_short" / "source_pull.csv"
    )
    dut = reference("mos_open_short", "dut")
    assert frequency.shape == (80,)
    assert_allclose(factor, noise_factor(dut.ca[nearest(dut.noise_frequency, frequency)], gamma))


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "2000000000,0.5,90,3.25\n2400000000,0.25,-180,10",
        "sep=;\nLot 7, NF\n;;;\nFreq (GHz);|Γs|;∠Γs (°);NF [dB]\n2;0,5;90;3,25\n2,4;0,25;−180;10\n",
        "nf_db\tstate\tGammaAng\tGammaMag\tfreqMHz\n3.25\t\t90\t.5\t2000\n10\tb\t180\t.25\t2400\n",
        "f/GHz,gamma_re,gamma_im,noise factor\n2,0,.5,2.1134890398\n2.4,-.25,0,10\n",
        "Frequency,Mag,Angle,NF,NFmin\nGHz,,rad,dB,dB\n2,.5,1.5707963268,3.25,1\n"
        "2.4,.25,3.1415926536,10,1\n",
        "# freq (GHz)  mag  deg  nf\n  2  .5  90  3.25\n# tuner moved\n2.4 .25 180 10\n",
        HEADER + '"2.000.000.000","0,5",90°,"3,25 dB"\n\n' + HEADER + '"2,4 GHz","0,25",180,10\n',
    ],
)
def test_tables_as_people_save_them(save, text):
    ((_, frequency, gamma, factor),) = read_source_pull(save("a.csv", text))
    assert_array_equal(frequency, [2e9, 2.4e9])
    assert_allclose(gamma, [0.5j, -0.25], rtol=1e-9)
    assert_allclose(factor, [10**0.325, 10], rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (HEADER + "2e9,0.5,0,3\n2e9,1.0,0,3\n", 3, r"\|Γ\| is 1,"),
        ("freq_hz,re,im,nf\n2e9,0.8,0.8,3\n", 2, r"\|Γ\| is 1.13"),
        ("Title\nfrequency_hz,gamma_mag,nf_db\n2e9,0.5,3\n", 2, "gamma_deg is missing"),
        ("freq_hz,mag,deg,nfmin_db\n2e9,0.5,0,3\n", 1, "nf_db is missing"),
        ("freq_hz,mag,deg,nf,nf_db\n2e9,0.5,0,3,3\n", 1, "both 'nf' and 'nf_db'"),
        ("freq,mag,deg,nf\n2.4,0.5,0,3\n", 2, "has no unit"),
        ("freq_mhz;mag;deg;nf\n2.400;0,5;0;3\n", 2, "decimal comma"),
        (HEADER + "2e9,0,5,90,3,25\n", 2, "6 cells for 4 columns"),
        (HEADER + "2e9,0.5,90\n", 2, "3 cells for 4 columns"),
        (HEADER + "2e9,0.5,90,\n", 2, "nf_db: the cell is empty"),
        (HEADER + "2e9,0.5,90,nan\n", 2, "not a finite number"),
        (HEADER + "2e9,0.5,90,3\n#N/A,0.5,90,3\n", 3, "not a finite number"),
        (HEADER, 1, "no rows"),
        ("2e9,0.5,90,3\n", 1, "no line names the columns"),
    ],
)
def test_a_bad_table_is_refused_with_line_and_cause(save, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_source_pull(save("a.csv", text))
    assert caught.value.line == line


def test_csv_keeps_every_digit_and_runs_no_formula(tmp_path):
    with CsvWriter(tmp_path / "a.csv", ["point", "x", "=note"]) as writer:
        writer.write({"point": np.int64(1), "x": np.float64(-1 / 3), "=note": '=1+1,"µ"'})
        writer.write({"x": np.nan, "=note": ("a", "b"), "other": 1})
        writer.write({"point": 3, "x": 1e-22, "=note": " -a;@b"})
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["point", "x", "'=note"],
            ["1", "-0.3333333333333333", '\'=1+1,"µ"'],
            ["nan", "nan", "a b"],
            ["3", "1e-22", "' -a;'@b"],
        ]


def test_a_row_of_units_may_repeat_those_of_the_titles(save):
    text = "Vgs (V),Freq (GHz),mag,deg,NF\nV,GHz,-,-,dB\n0.7,2,.5,90,3\n0.9,2,.5,90,2\n"
    assert [pull.bias for pull in read_source_pull(save("a.csv", text))] == [
        {"vgs": 0.7},
        {"vgs": 0.9},
    ]


@pytest.mark.parametrize(
    ("title", "cell", "count"),
    [
        ("Ib (uA)", lambda block, row: 10 * (block + 1), 3),
        ("Vbe", lambda block, row: 0.8 + 0.005 * block, 3),
        ("Vgs", lambda block, row: block + 0.001 * (row % 2), 3),  # a reading that wanders
        ("Vgs", lambda block, row: "" if row else block, 3),
        ("Temp (C)", lambda block, row: 25 + 30 * block + 0.1 * row, 3),
        ("Temp (K)", lambda block, row: 300 + 0.1 * row, 1),
        ("Ig (nA)", lambda block, row: 2.0 ** (8 * block + row), 1),
        ("ID", lambda block, row: 8 * block + row + 1, 1),
        ("Sample", lambda block, row: f"s{block}{row}", 1),
    ],
)
def test_rows_are_parted_only_by_what_holds_still_over_a_set_of_states(save, title, cell, count):
    rows = [f"{cell(b, r)},5,0.5,{45 * r},2" for b in range(3) for r in range(8)]
    text = "\n".join([f"{title},freq_ghz,gamma_mag,gamma_deg,nf_db", *rows])
    assert len(read_source_pull(save("a.csv", text))) == count
