import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddslab.base.errors import InputError
from ddslab.base.units import UNITS, format_frequency, format_quantity, parse_number, parse_quantity

KINDS_AND_UNITS = [(kind, unit) for kind, units in UNITS.items() for unit in units]


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("1GHz", "frequency", 1e9),
        (" 1000 mhz ", "frequency", 1e9),
        ("2,45 GHz", "frequency", 2.45e9),
        ("１ ＧＨｚ", "frequency", 1e9),
        ("1e9\u00a0Hz", "frequency", 1e9),
        ("17,5 µm", "length", 17.5e-6),
        ("17.5 μm", "length", 17.5e-6),
        ("1 mil", "length", 25.4e-6),
        ("2 thou", "length", 50.8e-6),
        (".5ns", "time", 5e-10),
        ("−0,500 ns", "time", -5e-10),
        ("50 Ω", "impedance", 50),
        ("58 MS/m", "conductivity", 5.8e7),
        ("180°", "angle", math.pi),
        ("2 %", "fraction", 0.02),
    ],
)
def test_quantities_as_people_type_them(text, kind, value):
    assert parse_quantity(text, kind) == value


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        (6, "time", "no unit"),
        ("6", "time", "no unit"),
        ("", "time", "not a number"),
        (True, "time", "not a number"),
        ("6 GHz", "time", "not a unit of time"),
        ("1,500 MHz", "frequency", "could mean 1.500 or 1500"),
        ("1.2.3 mm", "length", "not a number"),
        ("1,234.5 mm", "length", "not a number"),
        ("nan ps", "time", "finite"),
        ("1e999 ps", "time", "finite"),
        ("1e300 THz", "frequency", "too large"),
        ("58 mS/m", "conductivity", "not a unit"),
        ("10² MHz", "frequency", "not a"),
        ("1½ mm", "length", "not a"),
    ],
)
def test_what_is_unclear_is_refused(text, kind, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, kind)


def test_an_exponent_is_not_read_as_a_digit():
    with pytest.raises(InputError):
        parse_number("10³")


def test_formats():
    assert format_quantity(5.3512e-12, "ps", 3) == "5.35 ps"
    assert format_quantity(1.23456e-8, "ps") == "12350 ps"
    assert [format_frequency(f) for f in (0, 999, 7.5e6, 4e9)] == ["0 Hz", "999 Hz", "7.5 MHz", "4 GHz"]


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-15, 1e15), st.sampled_from(KINDS_AND_UNITS))
def test_what_is_formatted_reads_back(value, kind_and_unit):
    kind, unit = kind_and_unit
    assert parse_quantity(format_quantity(value, unit, 15), kind) == pytest.approx(value, rel=1e-13, abs=0)


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.text() | st.text("0123456789.,eE+-− _infa٣²"), st.sampled_from(KINDS_AND_UNITS))
def test_any_text_gives_a_finite_number_or_a_message(text, kind_and_unit):
    kind, unit = kind_and_unit
    for typed in (text, text + unit):
        with contextlib.suppress(InputError):
            assert math.isfinite(parse_quantity(typed, kind))
    with contextlib.suppress(InputError):
        assert math.isfinite(parse_number(text))
