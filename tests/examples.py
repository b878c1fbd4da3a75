"""Specifications and structures that many tests start from."""

import numpy as np

from ddslab.base.builtin import find_file
from ddslab.structure.meander import Meander, Section
from ddslab.structure.stack import build_stack

MIL = 25.4e-6
PS = 1e-12


def write_specification(folder, *replacements, example="linear-chirp", extra="", name="spec.toml"):
    """A built-in example with pairs of (old, new) text replaced."""
    text = find_file(example, "data/specs").read_text(encoding="utf-8")
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    (folder / name).write_text(text + extra, encoding="utf-8")
    return folder / name


SMALL = (
    '"0.5 ns"',
    '"0.2 ns"',
    '"4 GHz"',
    '"3 GHz"',
    '"1 GHz"',
    '"2 GHz"',
    "max_sections = 7",
    "sections = 3",
)
"""Replacements that make a quick design."""


def paper_stack(**changes):
    values = {
        "permittivity": 10.2,
        "height": 50.67 * MIL,
        "copper": 0.67 * MIL,
        "permittivity_frequency": 2e9,
    }
    return build_stack(**values | changes)


def meander_in_mil(stack, sections, gap=20, link=8.05):
    return Meander(
        stack, tuple(Section(*(MIL * size for size in each)) for each in sections), gap * MIL, link * MIL
    )


def random_meander(seed, lossy=True):
    random = np.random.default_rng(seed)
    stack = paper_stack(
        permittivity=random.uniform(2, 11),
        film_permittivity=3.6,
        film_above=random.choice([0, 1.5 * MIL]),
        loss_tangent=0.01 * lossy,
        conductivity=58e6 if lossy else np.inf,
    )
    sections = random.uniform([5, 4, 100], [20, 25, 600], (random.integers(1, 9), 3))
    return meander_in_mil(stack, sections.tolist(), random.uniform(6, 40), random.uniform(6, 20))
