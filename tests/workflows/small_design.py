"""A specification with two short sections, which every model solves quickly."""

SMALL = """
name = "small"

[delay]
band = ["1 GHz", "4 GHz"]
swing = "0.075 ns"
tolerance = "8 ps"

[stack]
permittivity = 10.2
loss_tangent = 0.0023
height = "50.67 mil"
copper = "0.67 mil"

[layout]
gap = "20 mil"
max_sections = 2
min_width = "4 mil"
min_space = "5 mil"
"""

SECTION = """
[[section]]
width = "7 mil"
space = "12 mil"
length = "{length} mil"
"""


def write_small(folder, *lengths, extra="", **replacements):
    """The specification, with a section of each length in mil, and with whole values replaced by key."""
    lines = [
        f"{key} = {replacements[key]}" if (key := line.partition(" =")[0]) in replacements else line
        for line in SMALL.splitlines()
    ]
    path = folder / "small.toml"
    text = "\n".join([*lines, extra, *(SECTION.format(length=length) for length in lengths)])
    path.write_text(text, encoding="utf-8")
    return path
