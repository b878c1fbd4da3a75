"""A reflection as a train of echoes in time, fitted on whatever frequencies the sweep has.

An inverse FFT needs a harmonic grid that starts at zero hertz, and rings at the sweep's top.
A fit of real amplitudes at known times needs neither, and says how well the data fix it. The
prior variance at each time is learned (sparse Bayesian learning), so that the quiet line between
two launches is recognised as quiet.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, toeplitz
from scipy.ndimage import gaussian_filter1d

from ddslab.base.arrays import Complexes, Floats

ECHO_SPAN = 3.0
"""In delays of a path: its far end answers after 2, and then the echoes die away."""

_MOST_ECHOES = 1500
_FEWEST_POINTS = 20
_PER_PERIOD = 4  # Echoes in one period of the highest frequency.
_ROUNDS = 8
_LEAST_NOISE = 1e-4
_CHUNK = 500_000


def can_fit(frequency: Floats, last: float) -> bool:
    """Whether a sweep is fine enough for echoes up to the time `last`, and they are not too many."""
    return bool(
        len(frequency) >= _FEWEST_POINTS
        and -0.1 < last * frequency[-1] < _MOST_ECHOES / _PER_PERIOD
        and last * np.diff(frequency).max() < 0.8
    )


def just_before(time: float, frequency: Floats) -> float:
    """Where to end a gate that must keep out an echo at `time`."""
    return max(time - 0.5 / frequency[-1], 0.6 * time)


def early_part(
    frequency: Floats, reflections: Complexes, end: float, last: float
) -> tuple[Complexes, Floats, Floats]:
    """For two ports: what returns before `end`, the step response then, and the joint error of both."""
    samples = np.linspace(0, frequency[-1], 101)
    early, steps, variance = [], [], np.zeros(len(samples))
    for trace in reflections.T:
        echoes = _fit(frequency, trace, max(last, end))
        gate = echoes.before(end)
        early.append(echoes.spectrum(frequency, gate))
        steps.append(gate @ echoes.amplitudes)
        variance += echoes.uncertainty(samples, gate) ** 2 / 2
    of_step = variance[0] + (steps[0] - steps[1]) ** 2 / 4
    return np.column_stack(early), np.array(steps), np.sqrt(np.interp(frequency, samples, variance) + of_step)


@dataclass(frozen=True, eq=False)
class _Echoes:
    times: Floats
    amplitudes: Floats
    covariance: Floats

    def spectrum(self, frequency: Floats, gate: Floats | float = 1.0) -> Complexes:
        return np.concatenate(
            [waves @ (gate * self.amplitudes) for _, waves in _waves(frequency, self.times)]
        )

    def uncertainty(self, frequency: Floats, gate: Floats) -> Floats:
        """The root mean square error of `spectrum`."""
        gated = self.covariance * np.outer(gate, gate)
        variances = [np.sum((w @ gated) * w.conj(), axis=1).real for _, w in _waves(frequency, self.times)]
        return np.sqrt(np.abs(np.concatenate(variances)))

    def before(self, time: float) -> Floats:
        """The gate that keeps what comes before `time`."""
        return np.clip((time - self.times) / (self.times[1] - self.times[0]) + 0.5, 0, 1)


def _fit(frequency: Floats, trace: Complexes, last: float) -> _Echoes:
    """Echoes up to the time `last`, of a reflection that all but vanishes at zero hertz."""
    step = 1 / (_PER_PERIOD * frequency[-1])
    times = step * np.arange(-2 * _PER_PERIOD, np.ceil(last / step) + 2 * _PER_PERIOD)
    lags, moments = np.zeros(len(times)), np.zeros(len(times))
    for part, waves in _waves(frequency, times):
        lags += (waves[:, 0].conj() @ waves).real
        moments += (trace[part].conj() @ waves).real
    gram, power = toeplitz(lags), float(np.sum(np.abs(trace) ** 2))
    prior = np.full(len(times), power / len(trace) / len(times) + _LEAST_NOISE**2)
    noise = 0.003**2
    zero_weight = 0.01**-2  # The copper's resistance moves the value at zero hertz by about this.
    for _ in range(_ROUNDS):
        factor = cho_factor(gram / noise + zero_weight + np.diag(1 / prior))
        covariance = cho_solve(factor, np.eye(len(times)))
        amplitudes = cho_solve(factor, moments / noise)
        determined = np.clip(1 - np.diag(covariance) / prior, 1e-9, 1)
        misfit = power - 2 * amplitudes @ moments + amplitudes @ gram @ amplitudes
        noise = max(misfit / max(2 * len(trace) - determined.sum(), 1), _LEAST_NOISE**2)
        prior = gaussian_filter1d(amplitudes**2, 1.0) / gaussian_filter1d(determined, 1.0)
        prior = np.clip(prior, 1e-5 * prior.max() + 1e-12, 1.0)
    return _Echoes(times, amplitudes, covariance)


def _waves(frequency: Floats, times: Floats) -> Iterator[tuple[slice, Complexes]]:
    rows = max(_CHUNK // len(times), 1)
    for start in range(0, len(frequency), rows):
        part = slice(start, start + rows)
        yield part, np.exp(-2j * np.pi * np.outer(frequency[part], times))
