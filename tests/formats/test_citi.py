import pytest
from numpy.testing import assert_allclose

from labctl.errors import InputError
from labctl.formats import read_measurements


@pytest.fixture
def read(save):
    return lambda text, **options: read_measurements(save("a.cti", text), **options).measurements


@pytest.fixture
def text(samples):
    return samples["a.cti"]


def test_a_sweep_in_every_form_of_number(read, text):
    points = read(text)
    assert [(p.bias["vgs"], p.bias["vds"]) for p in points] == [(0.7, 1.5), (0.5, 1.5)]
    assert points[1].network.frequency.tolist() == [1e9, 2e9]
    assert_allclose(points[1].network.s[0], [[0.3 + 0.5j, -0.01], [2j, 0.6 - 0.4j]], atol=1e-15)


def test_frequency_as_the_outer_variable(read, text):
    points = read(text.replace("vg MAG 2\nVAR freq", "freq MAG 2\nVAR vg"))
    assert [point.bias["vg"] for point in points] == [1e9, 2e9]
    assert points[1].network.frequency.tolist() == [0.5, 0.7]
    assert points[1].network.s[:, 0, 0].real.tolist() == [0.4, 0.2]


def test_several_segments(read, text):
    points = read(text.replace("SEG 1e9 2e9 2", "SEG 1e9 1e9 1\nSEG 5e9 5e9 1"))
    assert points[0].network.frequency.tolist() == [1e9, 5e9]


def test_packages_are_points_unless_they_share_a_bias(read, text):
    other = text.replace("NAME DATA", "NAME MEMORY").replace("0.1,0.5", "0.0,0.5")
    points = read(text + other.replace("1.5 V", "2 V"))
    assert [point.bias["vds"] for point in points] == [1.5, 1.5, 2, 2]
    with pytest.raises(InputError, match=r"--dataset: DATA\.S, MEMORY\.S"):
        read(text + other)
    assert [p.network.s[0, 0, 0].real for p in read(text + other, dataset="MEMORY.S")] == [0, 0.3]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("freq MAG 2", "freq MAG 201", 18, "holds 4 values, but the file declares 402"),
        ("freq MAG 2", "freq MAG 999999999999", 6, "declared rows than the limit"),
        ("2e9 2", "2e9 999999999999", 15, "999999999999 values, but the file declares 2"),
        ("0.7\n", "", 11, "'vg' holds 1 values"),
        ("0.2,0.5", "0,2,0,5", 20, "4 numbers, not 2"),
        ("DATA S[2,2] RI\n", "", 2, "4 DATA arrays, but declares 3"),
        ("S[2,2]", "S[3,3]", 2, "3-port"),
        ("DBANGLE", "POLAR", 9, "expected 'DATA name'"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(read, text, old, new, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text.replace(old, new))
    assert caught.value.line == line
