"""A damaged file gives finite data or an InputError, and a cut one never passes for whole."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labctl.errors import InputError
from labctl.formats import read_measurements
from labctl.formats.table.source_pull import read_source_pull

WORDS = ["", "\n", "0", "-1", "1e999", "1e308", "nan", "-inf", "9" * 5000, "²", "R", "#", "!"]
WORDS += ["[", "[End]", "END_DB", "BEGIN_DB", "SYNC", "LOG", "freq", "DB", "Z", '"', ",", ";"]
WORDS += ["VAR", "BEGIN", "END", "SEG", "%", "=", "(string)", "PortZ[1]", "NDATA", "S[0,0]", "1e7"]
NAMES = ["a.s2p", "a.ts", "a.mdm", "a.mdif", "a.mdf", "a.cti", "a.csv"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 999), st.integers(0, 12), st.sampled_from(WORDS) | st.text(max_size=3)
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def check(path):
    try:
        if path.suffix == ".csv":
            arrays = [array for pull in read_source_pull(path) for array in pull[1:]]
        else:
            networks = [m.network for m in read_measurements(path).measurements if m.network]
            assert all(np.all(np.diff(n.frequency) > 0) for n in networks)
            arrays = [array for n in networks for array in (n.frequency, n.s, n.ca)]
    except InputError as error:
        assert error.file == path
    else:
        assert all(np.isfinite(array).all() for array in arrays)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=100)
@given(edits=EDITS)
def test_damaged_words(samples, folder, name, edits):
    words = re.split(r"([\s,]+)", samples[name])
    for place, length, word in edits:
        start = place % len(words)
        words[start : start + (length if length > 8 else 1)] = [word]
    (folder / name).write_bytes("".join(words).encode())
    check(folder / name)


@pytest.mark.parametrize("name", NAMES)
@given(place=st.integers(0, 999), junk=st.binary(max_size=4), cut=st.booleans())
def test_damaged_bytes(samples, folder, name, place, junk, cut):
    data = samples[name].encode()
    place %= len(data)
    (folder / name).write_bytes(data[:place] + junk + (b"" if cut else data[place + 1 :]))
    check(folder / name)


def numbers(imported):
    return [(m.network.s.tolist(), m.network.ca.tolist()) for m in imported.measurements]


@pytest.mark.parametrize("name", ["a.s2p", "a.ts", "a.mdm", "a.mdif", "a.cti"])
def test_no_cut_is_silent(samples, save, name):
    text = samples[name]
    whole = numbers(read_measurements(save(name, text)))
    for length in range(len(text)):
        try:
            imported = read_measurements(save(name, text[:length]))
        except InputError:
            continue
        if numbers(imported) != whole and not any("cut" in w for w in imported.warnings):
            if name == "a.mdif":  # which has no end mark either
                assert text[:length].rstrip().endswith("END")
                continue
            # Version 1 cut after a whole row is a valid, shorter file: nothing can tell.
            assert name == "a.s2p"
            rest = text[length:].partition("\n")[0].strip()
            assert text[length - 1] == "\n" or re.search(r"!.*\Z", text[:length]) or rest[0] == "!"
