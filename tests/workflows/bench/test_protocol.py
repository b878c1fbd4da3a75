import random

import pytest

from ddslab.base.builtin import builtin_names
from ddslab.base.errors import InputError
from ddslab.vna.sweep import SweepRequest
from ddslab.workflows.bench.protocol import read_protocol

TEXT = """[sweep]
start = "500 MHz"
points = 451
power = "-5 dBm"
[kit]
method = "trl"
[checks]
drift = "1 ps"
[[step]]
role = "thru"
repeats = 2
[[step]]
role = "reflect"
[[step]]
role = "line"
length = "4 mm"
[[step]]
role = "line"
length = "500 mil"
"""


def read(folder, text, encoding="utf-8"):
    (folder / "p.toml").write_text(text, encoding=encoding)
    return read_protocol(folder / "p.toml")


@pytest.mark.parametrize("name", builtin_names("protocols"))
def test_built_in_protocols_measure_boards(name):
    assert read_protocol(name).of_role("board")


def test_a_protocol_as_people_type_it(tmp_path):
    protocol = read(tmp_path, TEXT.replace("500 MHz", "0,5ghz").replace('"trl"', '"TRL"'), "utf-16")
    assert protocol.sweep == SweepRequest(start=5e8, points=451, power=-5)
    assert [(step.name, step.length) for step in protocol.of_role("line")] == [
        ("line-1", 4e-3),
        ("line-2", 0.0127),
    ]
    assert (protocol.limits.drift, protocol.steps[0].repeats) == (1e-12, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"4 mm"', "4", "line 16.*no unit"),
        ('"reflect"', '"board"', 'needs a .*"reflect"'),
        ('"reflect"', '"thru"', "there is a thru step already"),
        ('length = "4 mm"', "", "every line, or for none"),
        ('length = "4 mm"', 'name = "Thru"', "another step is called"),
        ('"trl"', '"2x-thru"', "only with method"),
        ('"-5 dBm"', '"50 dBm"', "out of range"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, TEXT.replace(old, new))


def test_mangled_protocols_give_no_traceback(tmp_path):
    chance, refused = random.Random(1), 0
    for _ in range(400):
        lines = TEXT.split("\n")
        place = chance.randrange(len(lines))
        value = chance.choice(["0", "[]", "{}", '""', "true", '"1e999 Hz"', "1e30", "nan", '"-1 mm"'])
        lines[place] = chance.choice(["", f"{lines[place].partition('=')[0]} = {value}"])
        try:
            read(tmp_path, "\n".join(lines))
        except InputError:
            refused += 1
    assert refused > 200
