"""A trace as a train of echoes in time, fitted on whatever frequencies the sweep has.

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
from ddslab.base.errors import InputError

MAX_ECHOES = 2000

_PER_PERIOD = 4  # Echoes in one period of the highest frequency.
_ROUNDS = 8
_LEAST_NOISE = 1e-4
_CHUNK = 500_000


@dataclass(frozen=True, eq=False)
class Echoes:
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


def fit_echoes(frequency: Floats, trace: Complexes, last: float, at_zero: float) -> Echoes:
    """Echoes up to the time `last`, whose sum (the value at zero hertz) is near `at_zero`."""
    step = 1 / (_PER_PERIOD * frequency[-1])
    times = step * np.arange(-2 * _PER_PERIOD, np.ceil(last / step) + 2 * _PER_PERIOD)
    if len(times) > MAX_ECHOES:
        raise InputError(
            f"it is over {MAX_ECHOES // 12} wavelengths long; calibrate at the ends of the cables first"
        )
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
        amplitudes = cho_solve(factor, moments / noise + zero_weight * at_zero)
        determined = np.clip(1 - np.diag(covariance) / prior, 1e-9, 1)
        misfit = power - 2 * amplitudes @ moments + amplitudes @ gram @ amplitudes
        noise = max(misfit / max(2 * len(trace) - determined.sum(), 1), _LEAST_NOISE**2)
        prior = gaussian_filter1d(amplitudes**2, 1.0) / gaussian_filter1d(determined, 1.0)
        prior = np.clip(prior, 1e-5 * prior.max() + 1e-12, 1.0)
    return Echoes(times, amplitudes, covariance)


def _waves(frequency: Floats, times: Floats) -> Iterator[tuple[slice, Complexes]]:
    rows = max(_CHUNK // len(times), 1)
    for start in range(0, len(frequency), rows):
        part = slice(start, start + rows)
        yield part, np.exp(-2j * np.pi * np.outer(frequency[part], times))
