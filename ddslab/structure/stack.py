"""The stack: dielectric layers between two grounds, one of which also holds the copper."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import c, mu_0

from ddslab.base.arrays import Complexes, Floats


@dataclass(frozen=True)
class Layer:
    thickness: float
    permittivity: float
    """Across the layer, which is what a data sheet gives."""
    permittivity_in_plane: float
    loss_tangent: float
    is_film: bool = False


@dataclass(frozen=True)
class Stack:
    layers: tuple[Layer, ...]
    """From the lower ground up."""
    copper_layer: int
    """The index of the layer that the strips fill from bottom to top."""
    conductivity: float
    permittivity_frequency: float
    """Where the permittivities hold. Loss makes them fall slowly with frequency."""

    @property
    def height(self) -> float:
        return sum(layer.thickness for layer in self.layers)

    @property
    def copper(self) -> float:
        return self.layers[self.copper_layer].thickness

    @property
    def below(self) -> float:
        """From the lower ground to the copper."""
        return sum(layer.thickness for layer in self.layers[: self.copper_layer])

    @property
    def laminate(self) -> Layer:
        return self.layers[0]

    @property
    def speed(self) -> float:
        """Of light in the laminate."""
        return c / math.sqrt(self.laminate.permittivity)

    @property
    def cutoff(self) -> float:
        """The frequency at which the first higher mode fits between the grounds."""
        return self.speed / (2 * self.height)

    @property
    def is_symmetric(self) -> bool:
        return self.layers[: self.copper_layer] == self.layers[: self.copper_layer : -1]

    def same_as(self, other: "Stack") -> bool:
        """Whether both describe one board, allowing for a slight shift of `permittivity_frequency`."""
        drift = dielectric_factor(
            np.array(other.permittivity_frequency), self.permittivity_frequency, self.laminate.loss_tangent
        )
        aligned = replace(other, permittivity_frequency=self.permittivity_frequency)
        return self == aligned and abs(float(drift.real) - 1) < 1e-3

    def surface_impedance(self, frequency: Floats) -> Complexes:
        """Of smooth copper, in ohms a square. It levels off where the skin depth passes the thickness."""
        if math.isinf(self.conductivity):
            return np.zeros_like(frequency, dtype=complex)
        wavenumber = np.sqrt(2j * np.pi * frequency * mu_0 * self.conductivity)
        return wavenumber / self.conductivity / np.tanh(wavenumber * self.copper / 2)


def dielectric_factor(frequency: Floats, reference: float, loss_tangent: float | Floats) -> Complexes:
    """Complex permittivity over its value at `reference`: the causal law with a constant loss tangent."""
    return (frequency / reference) ** (-2 / np.pi * np.arctan(loss_tangent)) * (1 - 1j * loss_tangent)


def build_stack(
    *,
    permittivity: float,
    height: float,
    copper: float,
    permittivity_frequency: float,
    loss_tangent: float = 0.0,
    conductivity: float = math.inf,
    permittivity_in_plane: float | None = None,
    film_permittivity: float | None = None,
    film_loss_tangent: float | None = None,
    film_above: float = 0.0,
    below: float | None = None,
) -> Stack:
    """Two cores of one laminate around the copper, from the keys of a specification's `[stack]`."""
    core = Layer(0.0, permittivity, permittivity_in_plane or permittivity, loss_tangent)
    film = replace(core, is_film=True)
    if film_permittivity is not None:
        film = replace(film, permittivity=film_permittivity, permittivity_in_plane=film_permittivity)
    if film_loss_tangent is not None:
        film = replace(film, loss_tangent=film_loss_tangent)
    cores = height - copper - film_above
    lower = cores / 2 if below is None or math.isclose(below, cores / 2) else below
    parts = ((core, lower), (film, copper), (film, film_above), (core, cores - lower))
    layers = tuple(replace(layer, thickness=thickness) for layer, thickness in parts if thickness > 0)
    return Stack(layers, 1, conductivity, permittivity_frequency)
