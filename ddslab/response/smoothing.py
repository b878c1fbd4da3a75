"""The slope of a noisy curve, with its uncertainty, in time and memory linear in the points.

The curve is a penalised spline (Eilers and Marx's P-spline) of degree 7, whose penalty on sixth
differences makes it a steep low-pass filter: ripple somewhat slower than the cut-off passes
whole. The cut-off is the one with the greatest restricted likelihood. The uncertainty is the
Bayesian posterior's, so it counts what the smoothing may have removed, and grows at the ends.

One cut-off would rather drop a faint ripple than let in the noise around it. So a second spline,
shrunk toward zero, is fitted to what the first leaves, and kept if the data speak for it.
If they do not, ripple too faint for them to show still counts in the uncertainty.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.ndimage import convolve1d

from ddslab.base.arrays import Floats

DEGREE = 7
PENALTY_ORDER = 6
MAX_INTERVALS = 4096

# Cut-offs in radians a knot. Below these the equations lose their digits, so the knots are halved
# instead; only the finest knots go on to where the spline all but interpolates.
_CUTOFFS = 2.0 ** np.arange(-1, 0, 1 / 6)
_OPEN_CUTOFFS = 2.0 ** np.arange(-1, 4, 1 / 6)
_SHRINKAGES = (0.03, 0.1, 0.3, 1.0, 3.0)  # Noise over ripple, in power at each period.
_EVIDENCE = 4.0  # In deviance: what faint ripple must gain to count.
_COLOURED = 1.6


@dataclass(frozen=True)
class Slope:
    slope: Floats
    uncertainty: Floats
    period: float
    """Ripple of this period, in units of x, is halved; finer ripple is removed."""
    noise: Floats
    """The standard deviation of each point, as the fit leaves it."""


def smooth_slope(
    x: Floats, y: Floats, noise: Floats, *, least_scale: float = 0.0, finest: float = 0.0
) -> Slope:
    """dy/dx at each x. `noise` is each point's standard deviation, up to a common factor.

    That factor is fitted too, but kept at `least_scale` or more. Ripple whose period is under
    `finest` is never kept.
    """
    data = _Data.of(x, y, noise, least_scale)
    highest = 2 * np.pi * data.span / finest if finest else np.inf
    ladder = list(_ladder(data, highest))
    fit = min((spline.fit(cutoff) for spline, cutoff in ladder), key=lambda fit: fit.deviance)
    rest = replace(data, y=fit.residual * noise, least_scale=fit.scale)
    ripple = _faint_ripple(rest, [(s, cutoff) for s, cutoff in ladder if cutoff * s.intervals > fit.radians])
    if ripple is None:
        plain = _slope(data, [fit])
        unseen = [(s, cutoff) for s, cutoff in ladder if fit.radians < cutoff * s.intervals <= highest / 2]
        if not finest or not unseen:
            return plain
        spline, cutoff = unseen[-1]
        doubt = _slope(data, [spline.fit_shrunk(fit.residual, cutoff, _SHRINKAGES[-1], fit.scale)])
        return replace(plain, uncertainty=np.hypot(plain.uncertainty, doubt.uncertainty))
    steady = replace(data, y=data.y - rest.y + ripple.residual * noise)
    return _slope(data, [_Spline(steady, fit.intervals).fit(fit.cutoff), ripple])


def slope_with_period(x: Floats, y: Floats, noise: Floats, period: float) -> Slope:
    """As `smooth_slope`, with the cut-off at `period` and `noise` taken as it is."""
    data = _Data.of(x, y, noise, 0.0)
    return _slope(data, [replace(_fit_period(data, period), scale=1.0)])


def coloured_noise(x: Floats, y: Floats, noise: Floats, period: float) -> tuple[Floats, Floats] | None:
    """If ripple just finer than `period` stands above the noise: the white noise that is as strong.

    Also returns everything finer than `period`.
    """
    data = _Data.of(x, y, noise, 0.0)
    residual = _fit_period(data, period).residual
    block = np.unique((x - x[0]) // (period / 6), return_inverse=True)[1]
    power = np.bincount(block, residual) ** 2 / np.bincount(block)
    excess = np.sqrt(convolve1d(power, np.full(25, 1 / 25)))[block]
    if excess.max() < _COLOURED:
        return None
    return noise * np.maximum(excess, 1), residual * noise


@dataclass(frozen=True)
class _Data:
    position: Floats
    """From 0 to 1."""
    y: Floats
    """Less a polynomial, which no penalty sees, so that rounding costs no digits."""
    noise: Floats
    least_scale: float
    span: float
    trend_slope: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, noise: Floats, least_scale: float) -> "_Data":
        span = float(x[-1] - x[0])
        position = (x - x[0]) / span
        trend = np.polynomial.Legendre.fit(position, y, PENALTY_ORDER - 1, w=1 / noise, full=True)[0]
        return cls(position, y - trend(position), noise, least_scale, span, trend.deriv()(position))


@dataclass(frozen=True)
class _Fit:
    intervals: int
    cutoff: float
    coefficients: Floats
    factor: Floats
    """Cholesky factor of the normal equations, in lower banded form."""
    residual: Floats
    """In units of each point's noise."""
    scale: float
    deviance: float
    """Minus twice the restricted log likelihood; comparable between counts of intervals."""

    @property
    def radians(self) -> float:
        """The cut-off, across the whole sweep."""
        return self.cutoff * self.intervals


def _ladder(data: _Data, highest: float) -> Iterator[tuple["_Spline", float]]:
    """Splines and cut-offs, from the smoothest up to `highest` radians across the sweep."""
    finest = min(MAX_INTERVALS, math.ceil(1 / np.quantile(np.diff(data.position), 0.2)))
    intervals = min(4, finest)
    while intervals * _CUTOFFS[0] <= max(highest, 2):
        spline = _Spline(data, min(intervals, finest))
        for cutoff in _CUTOFFS if intervals < finest else _OPEN_CUTOFFS:
            if cutoff * spline.intervals <= max(highest, 2):
                yield spline, cutoff
        if intervals >= finest:
            return
        intervals *= 2


def _fit_period(data: _Data, period: float) -> _Fit:
    radians = max(2 * np.pi * data.span / period, 0.5)
    intervals = math.ceil(min(radians / 0.7, MAX_INTERVALS, 2 * len(data.y)))
    return _Spline(data, intervals).fit(min(radians / intervals, _OPEN_CUTOFFS[-1]))


def _faint_ripple(rest: _Data, ladder: list[tuple["_Spline", float]]) -> _Fit | None:
    scale = rest.least_scale
    best, least = None, float(np.sum((rest.y / rest.noise) ** 2)) / scale**2 - _EVIDENCE
    for spline, cutoff in ladder[::2]:
        if cutoff < 2:
            for shrinkage in _SHRINKAGES:
                fit = spline.fit_shrunk(rest.y / rest.noise, cutoff, shrinkage, scale)
                if fit.deviance < least:
                    best, least = fit, fit.deviance
    return best


def _basis(position: Floats, intervals: int, degree: int) -> sparse.csr_array:
    knots = np.arange(-degree, intervals + degree + 1) / intervals
    return BSpline.design_matrix(position, knots, degree, extrapolate=True)  # Spares a slow range check.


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
        return _Fit(self.intervals, cutoff, coefficients, factor, residual, math.sqrt(variance), deviance)

    def fit_shrunk(self, target: Floats, cutoff: float, shrinkage: float, scale: float) -> _Fit:
        """With a prior of equal power at all periods up to the cut-off."""
        prior = self.penalty / cutoff ** (2 * PENALTY_ORDER)
        prior[0] += 1
        prior *= shrinkage * self.weight
        factor, moments = _cholesky(self.normal + prior), self.basis.T @ target
        coefficients = cho_solve_banded((factor, True), moments, check_finite=False)
        complexity = 2 * np.log(factor[0] / _cholesky(prior)[0]).sum()
        deviance = (target @ target - moments @ coefficients) / scale**2 + complexity
        residual = target - self.basis @ coefficients
        return _Fit(self.intervals, cutoff, coefficients, factor, residual, scale, deviance)


def _cholesky(bands: Floats) -> Floats:
    # Across a wide hole in the sweep the equations are singular to rounding; a slight ridge holds them.
    for ridge in (0, 1e-14, 1e-12, 1e-9):
        try:
            return cholesky_banded(np.vstack([bands[0] * (1 + ridge), bands[1:]]), lower=True)
        except LinAlgError:
            continue
    return cholesky_banded(np.vstack([bands[0] * 1.001, bands[1:]]), lower=True)


def _slope(data: _Data, fits: list[_Fit]) -> Slope:
    """Of the sum of the fits, the last of which is the finest."""
    slope, variance = np.sum([_slope_and_variance(fit, data.position) for fit in fits], axis=0)
    scale, period = fits[0].scale, 2 * np.pi * data.span / fits[-1].radians
    slope = (slope + data.trend_slope) / data.span
    return Slope(slope, scale * np.sqrt(variance) / data.span, period, scale * data.noise)


def _slope_and_variance(fit: _Fit, position: Floats) -> tuple[Floats, Floats]:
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
