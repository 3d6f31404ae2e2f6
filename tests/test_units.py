import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl import units


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2.4 GHz", "Hz", 2.4e9),
        ("2.4GHz", "Hz", 2.4e9),
        ("2.4 ghz", "Hz", 2.4e9),
        ("1e9 Hz", "Hz", 1e9),
        ("100 uA", "A", 1e-4),
        ("100 \u00b5A", "A", 1e-4),
        ("100 \u03bcA", "A", 1e-4),
        ("−0.5 V", "V", -0.5),
        ("27 °C", "K", 300.15),
        ("-40C", "K", 233.15),
        ("300K", "K", 300),
        ("60 MA", "A", 0.06),
        ("170 ff", "F", 1.7e-13),
        ("5 ms", "s", 5e-3),
        ("5 mS", "S", 5e-3),
        ("2 min", "s", 120),
        ("0.18 um", "m", 0.18e-6),
        ("1.2 k\u2126", "ohm", 1200),
        ("010 V", "V", 10),
        ("0.2 mA/um", "A/m", 200),
        ("5 mA/µm²", "A/m2", 5e9),
    ],
)
def test_spellings(text, unit, value):
    assert units.parse(text, unit) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("1", "V", "no unit"),
        ("1 mA", "V", "it is a current"),
        ("1 MOHM", "ohm", "unknown unit"),
        ("5 mHz", "Hz", "unknown unit"),
        ("1,5 V", "V", "comma"),
        ("nan V", "V", "not a number"),
        ("1e999 V", "V", "too large"),
        ("-300 C", "K", "absolute zero"),
    ],
)
def test_refusals(text, unit, cause):
    with pytest.raises(ValueError, match=cause):
        units.parse(text, unit)


def test_bare_numbers_are_si():
    assert units.parse("3e10", "Hz", bare=True) == 3e10


@given(st.floats(1e-14, 900))
def test_what_is_shown_reads_back(value):
    assert units.parse(units.show(value, "A", 9), "A") == pytest.approx(value, rel=1e-8)


def test_few_digits_bring_no_exponent():
    assert units.show(786e6, "Hz", 2) == "790 MHz"
