"""What the corners and the link of a U-turn add to its two strips, as equivalent lengths.

The numbers are a polynomial fit to the static field solutions of `turn_field`, in terms of size over
height, so they serve every stack. Nothing in them comes from openEMS.
"""

import json
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddslab.base.arrays import Floats
from ddslab.structure.stack import Stack

TABLE = Path(__file__).with_suffix(".json")

# Width over height, link over width, inner space over height, outer space over height.
_LIMITS = np.log([[0.02, 0.2, 0.015, 0.015], [2.5, 5.0, 3.0, 1.5]])
LOG_CENTRE, LOG_RADIUS = _LIMITS.mean(axis=0), (_LIMITS[1] - _LIMITS[0]) / 2
_DEGREE = 8
_POWERS = np.array([powers for powers in product(range(_DEGREE + 1), repeat=4) if sum(powers) <= _DEGREE])


class Turns(NamedTuple):
    """Lengths in metres, from the link's inner edge. Each has shape (2, turn): electric, then magnetic."""

    corner: Floats
    """Of link line, that one corner adds to the link."""
    level: Floats
    """Of the coupling to a neighbour that ends level with this turn."""
    passing: Floats
    """Of the coupling to a neighbour that runs on."""


def polynomials(unit: Floats) -> Floats:
    chebyshev = np.cos(np.arange(_DEGREE + 1)[:, None] * np.arccos(unit.T)[:, None])
    return np.prod([each[powers] for each, powers in zip(chebyshev, _POWERS.T, strict=True)], axis=0).T


def natural_size(width: Floats, link: Floats) -> Floats:
    """What the lengths are divided by, so that the fit is equally good for small and large turns."""
    return width + link + 0.2


@cache
def _coefficients() -> Floats:
    return np.array(json.loads(TABLE.read_text(encoding="ascii")))


def edge_growth(stack: Stack, width: float) -> float:
    """How far each edge of a thin strip must move out to stand in for the thick one (after Wheeler)."""
    t = stack.copper
    return (
        t / (2 * np.pi) * (1 - np.log(np.hypot(t / (2 * stack.height), t / (4 * np.pi * (width + 1.1 * t)))))
    )


def turn_lengths(stack: Stack, width: Floats, link: float, inner: Floats, outer: Floats) -> Turns:
    """For thin strips `inner` apart, with `outer` to the next turn's."""
    laminate = stack.laminate
    # To the electric field, anisotropy is the same as another height.
    stretch = np.sqrt(laminate.permittivity_in_plane / laminate.permittivity)
    height = (stack.height - stack.copper) * np.array([[stretch], [1.0]])
    sizes = np.broadcast_arrays(width / height, link / width, inner / height, outer / height)
    logs = np.log(np.maximum(np.stack(sizes, axis=-1), 1e-9)).reshape(-1, 4)
    values = polynomials(np.clip((logs - LOG_CENTRE) / LOG_RADIUS, -1, 1)) @ _coefficients()
    scale = height * natural_size(width / height, link / height)
    return Turns(*(np.einsum("fnqf->qfn", values.reshape(2, -1, 3, 2)) * scale))
