"""How a built board departs from its drawing."""

from dataclasses import astuple, dataclass, fields, replace

import numpy as np

from ddslab.base.arrays import Floats
from ddslab.structure.meander import Meander, Section
from ddslab.structure.stack import Layer, Stack


@dataclass(frozen=True)
class Process:
    """Departures from the nominal board, or the ranges that they may have."""

    permittivity: float = 0.0
    """Of the laminate, as a fraction, in every direction."""
    anisotropy: float = 0.0
    """Of the laminate's in-plane permittivity alone, as a further fraction."""
    height: float = 0.0
    """Of the cores' thickness, as a fraction."""
    etch: float = 0.0
    """How much narrower every strip is, in metres. Each edge moves by half of it."""
    film: float = 0.0
    """More bond film over the copper, in metres."""
    copper: float = 0.0
    """More inner copper, in metres."""

    def as_vector(self) -> Floats:
        return np.array(astuple(self))

    @classmethod
    def from_vector(cls, vector: Floats) -> "Process":
        return cls(*map(float, vector))

    def built_stack(self, stack: Stack) -> Stack:
        layers = [layer if layer.is_film else self._built_core(layer) for layer in stack.layers]
        index = stack.copper_layer
        fill = layers[index]
        over = layers.pop(index + 1).thickness if layers[index + 1].is_film else 0.0
        if over + self.film > 1e-3 * stack.copper:
            layers.insert(index + 1, replace(fill, thickness=over + self.film))
        layers[index] = replace(fill, thickness=max(stack.copper + self.copper, stack.copper / 10))
        if fill.permittivity == stack.laminate.permittivity:  # No film: the laminate fills these layers.
            core = layers[0]
            layers = [replace(core, thickness=layer.thickness, is_film=layer.is_film) for layer in layers]
        return replace(stack, layers=tuple(layers))

    def _built_core(self, layer: Layer) -> Layer:
        scale = 1 + self.permittivity
        return replace(
            layer,
            thickness=layer.thickness * (1 + self.height),
            permittivity=layer.permittivity * scale,
            permittivity_in_plane=layer.permittivity_in_plane * scale * (1 + self.anisotropy),
        )

    def built(self, meander: Meander) -> Meander:
        """The meander as this process would make it."""
        etch = self.etch
        sections = tuple(Section(s.width - etch, s.space + etch, s.length - etch) for s in meander.sections)
        return Meander(
            self.built_stack(meander.stack), sections, meander.gap + etch, meander.link_width - etch
        )


PROCESS_NAMES = tuple(field.name for field in fields(Process))
