"""From the probes' signals to voltages and currents at the ports' planes, and on to S-parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddslab.base.arrays import Complexes, Floats
from ddslab.base.units import SYSTEM_IMPEDANCE

_LAG = 3  # The solver samples four times as densely as the pulse needs.
_NOISE_FLOOR = 2e-6  # It computes in single precision.
_MAX_ORDER = 150


@dataclass(frozen=True)
class Feed:
    """A uniform line on which waves are told apart, so that what its termination reflects does no harm."""

    voltage: Mapping[str, float]
    """Probe names, with the weights that sum them."""
    current: Mapping[str, float]
    """Likewise, flowing toward the structure."""
    impedance: float
    speed: float
    stagger: float
    """From the voltage probe to the current probe, toward the structure."""
    distance: float
    """From the voltage probe to the port's plane."""


class PortSignals:
    """The ports' signals, continued beyond the run's end as the sum of decaying rings that they are."""

    def __init__(
        self, signals: Mapping[str, Floats], feeds: Sequence[Feed], pulse_end: float, share: float = 1.0
    ) -> None:
        """Only the first `share` of each signal is used."""
        self._feeds = feeds
        count = int(share * min(map(len, signals.values())))
        sums = [
            (weights, scale)
            for feed in feeds
            for weights, scale in ((feed.voltage, 1), (feed.current, feed.impedance))
        ]
        values = np.array(
            [scale * sum(w * signals[n][:count, 1] for n, w in weights.items()) for weights, scale in sums]
        )
        # Current is sampled half a time step after voltage.
        times = np.array([signals[next(iter(weights))][:count, 0] for weights, _ in sums])
        self._starts, self._step = times[:, 0], (times[0, -1] - times[0, 0]) / (count - 1)
        # The source rests on its first sample, not on zero. Differences drop that, and alter all signals alike.
        values = np.diff(values, prepend=0)
        peak = np.abs(values).max()
        self.tail = float(np.abs(values[:, -count // 10 :]).max() / peak)
        """The largest signal in the run's last tenth, over the largest of all."""
        self._values = np.concatenate([values, _continued(values[:, times[0] > pulse_end], peak)], axis=1)

    def at_planes(self, frequency: Complexes) -> tuple[Complexes, Complexes]:
        """Voltage and inward current, each of shape (frequency, port). A complex frequency stands for loss."""
        s = 2j * np.pi * frequency[:, None]
        time = self._step * np.arange(self._values.shape[1])
        blocks = np.array_split(s, 1 + len(s) * len(time) // 2_000_000)
        spectra = np.concatenate([np.exp(-block * time) @ self._values.T for block in blocks]) * np.exp(
            -s * self._starts
        )
        voltage, scaled_current = spectra[:, ::2], spectra[:, 1::2]
        impedance, speed, stagger, distance = np.array(
            [(f.impedance, f.speed, f.stagger, f.distance) for f in self._feeds]
        ).T
        skew, travel = np.exp(s * stagger / speed), np.exp(s * distance / speed)
        inward = (voltage * skew + scaled_current) / (skew + 1 / skew)
        inward, outward = inward / travel, (voltage - inward) * travel
        return inward + outward, (inward - outward) / impedance


def _continued(free: Floats, peak: float) -> Floats:
    """The samples that would follow, by the matrix pencil method: all signals ring at the same poles."""
    order = min(free.shape[1] // (2 * _LAG), _MAX_ORDER)
    windows = sliding_window_view(free, _LAG * order + 1, axis=1)[..., ::_LAG].reshape(-1, order + 1)
    _, strengths, shapes = np.linalg.svd(windows, full_matrices=False)
    shapes = shapes[strengths > _NOISE_FLOOR * peak * np.sqrt(len(windows))][:order].T
    if not shapes.size:
        return free[:, :0]
    poles = np.linalg.eigvals(np.linalg.lstsq(shapes[:-1], shapes[1:])[0]).astype(complex)
    poles /= np.maximum(np.abs(poles), 1) ** 2  # Nothing in a passive structure grows.

    length = free.shape[1] // _LAG
    phases = free[:, -_LAG * length :].reshape(len(free), length, _LAG).transpose(1, 0, 2).reshape(length, -1)
    rings = poles ** np.arange(3 * length)[:, None]
    future = (rings[length:] @ np.linalg.lstsq(rings[:length], phases)[0]).real
    fade = np.minimum(1, np.linspace(2, 0, len(future)))[:, None]
    future *= np.sin(np.pi / 2 * fade) ** 2
    return future.reshape(-1, len(free), _LAG).transpose(1, 0, 2).reshape(len(free), -1)


def scattering(voltage: Complexes, current: Complexes) -> Complexes:
    """S between 50 ohm ports, from as many independent solutions as ports: shape (frequency, port, solution)."""
    drop = SYSTEM_IMPEDANCE * current
    return (voltage - drop) @ np.linalg.inv(voltage + drop).astype(complex)


def lossless_two_port(ports: PortSignals, frequency: Floats, permittivity_factor: Complexes) -> Complexes:
    """All four S-parameters from one run without loss, with every permittivity times a complex factor.

    Such a run, played backward, is a second solution. Scaling the permittivity is the same as scaling
    frequency and admittance by its root, which gives dielectric loss and its dispersion exactly.
    """
    root = np.sqrt(permittivity_factor)
    scaled = (root * frequency).astype(complex)
    forward, backward = ports.at_planes(scaled), ports.at_planes(-scaled)
    voltage = np.stack([forward[0], backward[0]], axis=2)
    current = np.stack([forward[1], -backward[1]], axis=2) * root[:, None, None]
    return scattering(voltage, current)
