"""The closed form: matched, lossless C-sections that do not see each other."""

import numpy as np

from ddslab.base.arrays import Complexes, Floats
from ddslab.structure.meander import Meander


def section_delays(frequency: Floats, f0: Floats, coupling: Floats) -> Floats:
    """Shape (frequency, section). `f0` is where a section is a quarter wave long."""
    ratio = (1 - coupling) / (1 + coupling)
    return np.sqrt(ratio) / (
        2 * f0 * (ratio + (1 - ratio) * np.cos(np.pi * frequency[:, None] / (2 * f0)) ** 2)
    )


def closed_form_delay(frequency: Floats, f0: Floats, coupling: Floats) -> Floats:
    return section_delays(frequency, f0, coupling).sum(axis=1)


def closed_form_s(meander: Meander, frequency: Floats) -> Complexes:
    """S-parameters, shape (frequency, 2, 2)."""
    angle = np.pi * frequency[:, None] / (2 * meander.quarter_wave_frequencies)
    half = np.cos(angle) - 1j * np.sqrt((1 - meander.couplings) / (1 + meander.couplings)) * np.sin(angle)
    return (half / half.conj()).prod(axis=1)[:, None, None] * (1 - np.eye(2))
