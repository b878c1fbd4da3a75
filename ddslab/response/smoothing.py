"""The slope of a noisy curve, with its uncertainty, in time and memory linear in the points.

The curve is a penalised spline (Eilers and Marx's P-spline) of degree 7, whose penalty on sixth
differences makes it a steep low-pass filter: ripple somewhat slower than the cut-off passes
whole. The cut-off is the one with the greatest restricted likelihood. The uncertainty is the
Bayesian posterior's, so it counts what the smoothing may have removed, and grows at the ends.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from ddslab.base.arrays import Floats

DEGREE = 7
PENALTY_ORDER = 6
MAX_INTERVALS = 4096

# Cut-offs in radians a knot. Below these the equations lose their digits, so the knots are halved
# instead; only the finest knots go on to where the spline all but interpolates.
_CUTOFFS = 2.0 ** np.arange(-1, 0, 1 / 6)
_OPEN_CUTOFFS = 2.0 ** np.arange(-1, 4, 1 / 6)


@dataclass(frozen=True)
class Slope:
    slope: Floats
    uncertainty: Floats
    period: float
    """Ripple of this period, in units of x, is halved; finer ripple is removed."""
    noise: Floats
    """The standard deviation of each point, as the fit leaves it."""


def smooth_slope(
    x: Floats, y: Floats, noise: Floats, *, least_scale: float = 0.0, period: float | None = None
) -> Slope:
    """dy/dx at each x. `noise` is each point's standard deviation, up to a common factor.

    That factor is fitted too, but kept at `least_scale` or more. `period` fixes the cut-off.
    """
    span = float(x[-1] - x[0])
    position = (x - x[0]) / span
    trend = np.polynomial.Legendre.fit(position, y, PENALTY_ORDER - 1, w=1 / noise, full=True)[0]
    data = _Data(position, y - trend(position), noise, least_scale)
    if period is None:
        fit = min(_candidates(data), key=lambda candidate: candidate.deviance)
    else:
        radians = max(2 * np.pi * span / period, 0.5)
        intervals = min(math.ceil(radians / 0.7), MAX_INTERVALS)
        fit = _Spline(data, intervals).fit(min(radians / intervals, _OPEN_CUTOFFS[-1]))
    slope, variance = _slope(fit, position)
    return Slope(
        (slope + trend.deriv()(position)) / span,
        fit.scale * np.sqrt(variance) / span,
        2 * np.pi * span / (fit.cutoff * fit.intervals),
        fit.scale * noise,
    )


@dataclass(frozen=True)
class _Data:
    position: Floats
    y: Floats
    noise: Floats
    least_scale: float


@dataclass(frozen=True)
class _Fit:
    intervals: int
    cutoff: float
    coefficients: Floats
    factor: Floats
    """Cholesky factor of the normal equations, in lower banded form."""
    scale: float
    deviance: float
    """Minus twice the restricted log likelihood; comparable between counts of intervals."""


def _candidates(data: _Data) -> Iterator[_Fit]:
    finest = min(MAX_INTERVALS, math.ceil(1 / np.quantile(np.diff(data.position), 0.2)))
    intervals = 4
    while intervals < finest:
        yield from map(_Spline(data, intervals).fit, _CUTOFFS)
        intervals *= 2
    yield from map(_Spline(data, finest).fit, _OPEN_CUTOFFS)


def _basis(position: Floats, intervals: int, degree: int) -> sparse.csr_array:
    knots = np.arange(-degree, intervals + degree + 1) / intervals
    return BSpline.design_matrix(position, knots, degree, extrapolate=True)


def _bands(matrix: sparse.csr_array) -> Floats:
    return np.array([np.pad(matrix.diagonal(-offset), (0, offset)) for offset in range(DEGREE + 1)])


class _Spline:
    def __init__(self, data: _Data, intervals: int) -> None:
        self.data = data
        self.intervals = intervals
        self.basis = _basis(data.position, intervals, DEGREE)
        self.basis.data /= np.repeat(data.noise, DEGREE + 1)
        self.target = data.y / data.noise
        self.normal = _bands(self.basis.T @ self.basis)
        self.moments = self.basis.T @ self.target
        size = intervals + DEGREE
        stencil = np.diff(np.eye(PENALTY_ORDER + 1), PENALTY_ORDER)[:, 0]
        difference = sparse.diags_array(
            list(stencil), offsets=range(PENALTY_ORDER + 1), shape=(size - PENALTY_ORDER, size)
        ).tocsr()
        self.penalty = _bands(difference.T @ difference)
        # The weight of the data in one interval, where the sweep is of typical density and noise.
        steps = np.gradient(data.position)
        density = data.noise**-2 / steps
        order = np.argsort(density)
        self.weight = density[order[np.searchsorted(np.cumsum(steps[order]), steps.sum() / 2)]] / intervals

    def fit(self, cutoff: float) -> _Fit:
        stiffness = self.weight / cutoff ** (2 * PENALTY_ORDER)
        factor = _cholesky(self.normal + stiffness * self.penalty)
        coefficients = cho_solve_banded((factor, True), self.moments, check_finite=False)
        residual = self.target - self.basis @ coefficients
        bends = np.diff(coefficients, PENALTY_ORDER)
        misfit = residual @ residual + stiffness * (bends @ bends)
        freedom = len(residual) - PENALTY_ORDER
        variance = max(misfit / freedom, self.data.least_scale**2, 1e-12)
        deviance = (
            misfit / variance
            + freedom * math.log(variance)
            + 2 * np.log(factor[0]).sum()
            - len(bends) * math.log(stiffness)
            # The unpenalised polynomial has one flat prior, whatever the knots.
            - PENALTY_ORDER * (PENALTY_ORDER - 1) * math.log(self.intervals)
        )
        return _Fit(self.intervals, cutoff, coefficients, factor, math.sqrt(variance), deviance)


def _cholesky(bands: Floats) -> Floats:
    # Across a wide hole in the sweep the equations are singular to rounding; a slight ridge holds them.
    for ridge in (0, 1e-14, 1e-12, 1e-9):
        try:
            return cholesky_banded(np.vstack([bands[0] * (1 + ridge), bands[1:]]), lower=True)
        except LinAlgError:
            continue
    return cholesky_banded(np.vstack([bands[0] * 1.001, bands[1:]]), lower=True)


def _slope(fit: _Fit, position: Floats) -> tuple[Floats, Floats]:
    lower = _basis(position, fit.intervals, DEGREE - 1)
    first = lower.indices[::DEGREE]
    rows = -fit.intervals * np.diff(np.pad(lower.data.reshape(-1, DEGREE), ((0, 0), (1, 1))), axis=1)
    covariance = _inverse_bands(fit.factor)
    slope, variance = np.zeros(len(position)), np.zeros(len(position))
    for near in range(DEGREE + 1):
        slope += rows[:, near] * fit.coefficients[first + near]
        for far in range(near, DEGREE + 1):
            variance += (
                (1 + (far > near)) * rows[:, near] * rows[:, far] * covariance[far - near, first + near]
            )
    return slope, np.abs(variance)


def _inverse_bands(factor: Floats) -> Floats:
    """The same bands of a matrix's inverse, from its Cholesky factor, by Takahashi's recurrence."""
    inverse = np.zeros(factor.shape)
    window = np.zeros((DEGREE + 1, DEGREE + 1))
    for column in reversed(range(factor.shape[1])):
        window[1:, 1:] = window[:-1, :-1].copy()
        below = factor[1:, column] / factor[0, column]
        window[0, 1:] = window[1:, 0] = -window[1:, 1:] @ below
        window[0, 0] = factor[0, column] ** -2 - below @ window[1:, 0]
        inverse[:, column] = window[0]
    return inverse
