"""The two launches as error terms, and how to take them off a measurement.

    port 1 --[ left ]--[ device ]--[ right ]-- port 2

Each launch has an outer reflection (at its connector), an inner one (facing the device) and a
round trip (the product of its two transmissions).
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ddslab.base.arrays import Complexes, Floats
from ddslab.response.resampling import resample


@dataclass(frozen=True, eq=False)
class Launches:
    frequency: Floats
    outer: Complexes
    """Shape (frequency, 2): left, right. So are `inner` and `round_trip`."""
    inner: Complexes
    round_trip: Complexes
    through: Complexes
    """Shape (frequency, 2): the product of both launches' transmissions, forward and in reverse."""

    @classmethod
    def from_s(cls, frequency: Floats, left: Complexes, right: Complexes) -> "Launches":
        """From two-ports that each have port 1 at the connector."""
        both = np.stack([left, right], axis=1)
        inward, outward = both[..., 1, 0], both[..., 0, 1]
        return cls(frequency, both[..., 0, 0], both[..., 1, 1], inward * outward, inward * outward[:, ::-1])

    def at(self, frequency: Floats) -> "Launches":
        terms = (resample(self.frequency, getattr(self, f.name), frequency) for f in fields(self)[1:])
        return Launches(frequency, *terms)

    def extended(self, transmission: Complexes) -> "Launches":
        """With a matched line of this transmission added to the inner end of each."""
        twice = transmission[:, None] ** 2
        return replace(
            self, inner=self.inner * twice, round_trip=self.round_trip * twice, through=self.through * twice
        )

    @property
    def tracking(self) -> Complexes:
        """What the launches multiply each S-parameter by, but for reflections; shaped like S."""
        return two_port(self.round_trip[:, 0], self.through[:, 1], self.through[:, 0], self.round_trip[:, 1])

    def remove(self, measured: Complexes) -> Complexes:
        """The device's S-parameters. It need not transmit."""
        bare = (measured - self.outer[:, :, None] * np.eye(2)) / self.tracking
        return bare @ inverse(np.eye(2) + self.inner[:, :, None] * bare)


def two_port(s11: Complexes, s12: Complexes, s21: Complexes, s22: Complexes) -> Complexes:
    return np.stack([np.stack([s11, s12], axis=-1), np.stack([s21, s22], axis=-1)], axis=-2)


def determinant(m: Complexes) -> Complexes:
    return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]


def inverse(m: Complexes) -> Complexes:
    """Of 2 by 2 matrices. A singular one spoils only its own point, where LAPACK's would raise."""
    adjugate = two_port(m[..., 1, 1], -m[..., 0, 1], -m[..., 1, 0], m[..., 0, 0])
    return adjugate / determinant(m)[..., None, None]


def without_switch_terms(measured: Complexes, terms: Complexes | None) -> Complexes:
    """Raw ratios as S-parameters. `terms` has shape (frequency, 2): forward, reverse."""
    if terms is None:
        return measured
    one = np.ones(len(measured), dtype=complex)
    incident = two_port(one, measured[:, 0, 1] * terms[:, 1], measured[:, 1, 0] * terms[:, 0], one)
    return measured @ inverse(incident)


def renormalised(s: Complexes, old: Complexes, new: float) -> Complexes:
    """Travelling-wave S-parameters from lines of impedance `old`, at each frequency, to `new` ohms."""
    step = ((new - old) / (new + old))[:, None, None]
    return (s - step * np.eye(2)) @ inverse(np.eye(2) - step * s)
