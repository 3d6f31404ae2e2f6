"""A file as people save it gives the same as the clean one, and an outsize one is refused."""

import re

import pytest

from labctl.errors import InputError
from labctl.formats import read_measurements
from labctl.formats.table.source_pull import read_source_pull

NAMES = ["a.s2p", "a.ts", "a.mdm", "a.mdif", "a.mdf", "a.cti", "a.csv"]
WAYS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "cp932": lambda text: text.encode("cp932"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "upper": str.upper,
    "lower": str.lower,
    "blank lines and margins": lambda text: "\n \n" + text.replace("\n", " \n\n  "),
    "typeset minus": lambda text: re.sub(r"(?<=[ ,])-(?=[\d.])", "−", text),
}


def content(path):
    if path.suffix == ".csv":
        return [array.tolist() for pull in read_source_pull(path) for array in pull[1:]]
    return [
        (m.bias, m.temperature, [array.tolist() for array in vars(m.network).values()])
        for m in read_measurements(path).measurements
    ]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", NAMES)
def test_each_way_of_saving(samples, save, name, way):
    other = save(f"copy of {name}", WAYS[way](samples[name]))
    assert content(other) == content(save(name, samples[name]))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "a.ts"])
def test_decimal_commas(samples, save, name):
    text = samples[name]
    parted = re.sub(r"(?<=\d),(?=[-\d])(?!\d[\])])", ";", text)
    other = parted.replace(",", ";") if name == "a.csv" else parted
    assert content(save(f"b{name}", re.sub(r"\.(?=\d)", ",", other))) == content(save(name, text))


def test_a_table_pasted_with_its_fence_or_typed_in_full_width(samples, save):
    text = samples["a.csv"]
    other = f"```csv\n{text.replace('0.5', '０．５')}```\n"
    assert content(save("b.csv", other)) == content(save("a.csv", text))


@pytest.mark.parametrize(
    ("name", "old", "new", "what"),
    [
        ("a.mdm", "0.8 2 -0.1", "0.8 999999999 -0.1", "declared rows"),
        (
            "a.mdm",
            "  ic I",
            "".join(f"x{i} U\n" for i in range(1001)) + "ic I",
            "inputs and outputs",
        ),
        ("a.mdf", "VAR", "".join(f"VAR x{i} = 1\n" for i in range(1001)) + "VAR", "variables"),
        ("a.mdf", "% Id", "%" + "".join(f" x{i}" for i in range(1001)) + " Id", "columns"),
    ],
    ids=lambda value: value[:10],
)
def test_past_a_limit_a_file_is_refused(samples, save, name, old, new, what):
    with pytest.raises(InputError, match=f"more {what} than the limit of"):
        read_measurements(save(name, samples[name].replace(old, new)))


@pytest.mark.parametrize(
    ("name", "old", "new"), [("a.mdif", "4.1 ", "1.0 "), ("a.mdm", "2e+009 0.001", "1e+009 0.001")]
)
def test_a_repeated_frequency_is_kept_once(save, samples, name, old, new):
    imported = read_measurements(save(name, samples[name].replace(old, new, 1)))
    assert any("1 GHz comes twice" in warning for warning in imported.warnings)
