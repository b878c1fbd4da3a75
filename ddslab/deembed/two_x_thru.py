"""IEEE 370's 2x-thru: two launches back to back, split at the middle in time.

What returns before the middle is a launch's outer reflection; the rest follows by algebra. With
impedance correction the launches are instead peeled, slice by slice, from the device's own
measurement, and the 2x-thru gives only their length and loss.
"""

import warnings
from dataclasses import replace

import numpy as np
from skrf.calibration.deembedding import IEEEP370_SE_ZC_2xThru

from ddslab.base.arrays import Complexes, Floats
from ddslab.base.errors import InputError
from ddslab.base.units import format_frequency, format_quantity
from ddslab.deembed.echoes import fit_echoes
from ddslab.deembed.kit import Kit
from ddslab.deembed.launches import Launches
from ddslab.deembed.solution import Solution
from ddslab.response.delay import unwrapped_phase
from ddslab.response.quality import Verdict
from ddslab.response.resampling import resample
from ddslab.response.response import SYSTEM_IMPEDANCE, make_network
from ddslab.response.spans import Band, describe_spans, within

_FEWEST_POINTS = 20
_ECHO_SPAN = 3.0  # In delays of the 2x-thru: the far launch answers after 2, and its echoes die away.
_SHORTEST = 1.5  # Periods of the highest frequency.
_HARMONICS = 1000


def solve_two_x_thru(kit: Kit, frequency: Floats, thru: Complexes, band: Band | None) -> Solution:
    delay = _delay(frequency, thru)
    step = np.diff(frequency).max()
    if len(frequency) < _FEWEST_POINTS or delay < -5e-12 or step * _ECHO_SPAN * delay > 0.8:
        raise kit.error(
            f"{kit.label('thru')} is swept too coarsely to be split in time ({len(frequency)} points, steps of up "
            f"to {format_frequency(step)}); measure 201 points or more, in steps of 20 MHz or less"
        )
    samples = np.linspace(0, frequency[-1], 101)
    outer, doubt, steps = [], [], []
    for port in (0, 1):
        try:
            echoes = fit_echoes(frequency, thru[:, port, port], _ECHO_SPAN * delay, at_zero=0.0)
        except InputError as error:
            raise kit.error(f"{kit.label('thru')}: {error}") from None
        gate = echoes.before(delay)
        outer.append(echoes.spectrum(frequency, gate))
        doubt.append(echoes.uncertainty(samples, gate))
        steps.append(gate @ echoes.amplitudes)  # The step response at the middle.
    reflection = float(np.clip(np.mean(steps), -0.8, 0.8))
    spread = np.sqrt(np.mean(np.square(doubt), axis=0))
    mismatch = np.interp(frequency, samples, spread)
    if kit.line_impedance is None:
        mismatch = np.hypot(mismatch, np.hypot(spread[0], (steps[0] - steps[1]) / 2))

    transmission = (thru[:, 1, 0] + thru[:, 0, 1]) / 2
    late = np.diagonal(thru, axis1=1, axis2=2) - np.column_stack(outer)
    inner = late[:, ::-1] / transmission[:, None]
    loop = (1 - inner.prod(axis=1))[:, None]
    through = np.column_stack([thru[:, 1, 0], thru[:, 0, 1]]) * loop
    launches = Launches(
        frequency, np.column_stack(outer), inner, transmission[:, None] * loop * [1, 1], through
    )
    return Solution(
        launches,
        (_fitness(frequency, thru, band), _resolution(frequency, delay), residual(launches, thru, band)),
        np.full(len(frequency), SYSTEM_IMPEDANCE * (1 + reflection) / (1 - reflection)),
        "from the 2x-thru's step response",
        mismatch,
    )


def impedance_corrected(plain: Solution, thru: Complexes, device: Complexes, band: Band | None) -> Solution:
    """The launches of this one measurement. `plain`, `thru` and `device` share their frequencies."""
    frequency = plain.launches.frequency
    own = _peeled(frequency, thru, thru)
    # What the method leaves of the 2x-thru itself, it leaves on the device too.
    left_over = own.remove(thru)
    slope = np.gradient(np.unwrap(np.angle(left_over[:, 1, 0])), frequency) / (2 * np.pi)
    return replace(
        plain,
        launches=_peeled(frequency, thru, device),
        verdicts=(residual(own, thru, band),),
        impedance=np.full(len(frequency), SYSTEM_IMPEDANCE),
        impedance_origin="impedance correction",
        delay_systematic=np.abs(slope),
    )


def _peeled(frequency: Floats, thru: Complexes, device: Complexes) -> Launches:
    count = min(round(frequency[-1] / np.median(np.diff(frequency))), _HARMONICS)
    harmonics = np.round(frequency[-1] / count) * np.arange(1, count + 1)
    networks = [make_network(harmonics, _down_to_zero(frequency, s, harmonics)) for s in (thru, device)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        split = IEEEP370_SE_ZC_2xThru(*networks)
    return Launches.from_s(harmonics, split.s_side1.s, split.s_side2.s).at(frequency)


def _down_to_zero(frequency: Floats, s: Complexes, harmonics: Floats) -> Complexes:
    """On a harmonic grid. Below the sweep, echoes fitted to its lower part fill in."""
    below = harmonics < frequency[0]
    filled = np.empty((len(harmonics), 2, 2), dtype=complex)
    filled[~below] = resample(frequency, s, harmonics[~below])
    if below.any():
        low = frequency <= max(8 * frequency[0], frequency[min(len(frequency) - 1, 100)])
        last = _ECHO_SPAN * abs(_delay(frequency, s))
        for row, column in np.ndindex(2, 2):
            echoes = fit_echoes(frequency[low], s[low, row, column], last, float(row != column))
            filled[below, row, column] = echoes.spectrum(harmonics[below])
    return filled


def _delay(frequency: Floats, s: Complexes) -> float:
    return -np.polyfit(frequency / 1e9, unwrapped_phase(frequency, s[:, 1, 0]), 1)[0] / (2e9 * np.pi)


def residual(launches: Launches, thru: Complexes, band: Band | None) -> Verdict:
    """IEEE 370's own test: the 2x-thru, de-embedded, is within 0.1 dB and 1 degree of nothing."""
    left_over = launches.remove(thru)[:, 1, 0]
    decibels, degrees = np.abs(20 * np.log10(np.abs(left_over))), np.abs(np.angle(left_over, deg=True))
    judged = within(launches.frequency, band, reach=True)
    found = f"the 2x-thru, de-embedded from itself, leaves {decibels[judged].max():.2f} dB and "
    found += f"{degrees[judged].max():.2f} degrees"
    poor = judged & ((decibels > 0.1) | (degrees > 1))
    if poor.any():
        found += (
            f"; distrust the result {describe_spans(launches.frequency, poor)}, or sweep higher, or use TRL"
        )
    return Verdict("2x-thru residual", "warn" if poor.any() else "pass", found, float(degrees[judged].max()))


def _fitness(frequency: Floats, thru: Complexes, band: Band | None) -> Verdict:
    """Splitting needs a transmission well above the reflections."""
    reflection = np.abs(np.diagonal(thru, axis1=1, axis2=2)).max(axis=1).clip(min=1e-10)
    margin = 20 * np.log10(np.abs(thru[:, 1, 0]) / reflection)
    judged = within(frequency, band, reach=True)
    least = float(margin[judged].min())
    if least >= 5:
        return Verdict(
            "2x-thru match", "pass", f"it transmits at least {least:.0f} dB more than it reflects", least
        )
    return Verdict(
        "2x-thru match",
        "warn",
        f"it transmits less than 5 dB more than it reflects {describe_spans(frequency, judged & (margin < 5))}; "
        "distrust the result there, or use TRL",
        least,
    )


def _resolution(frequency: Floats, delay: float) -> Verdict:
    """Whether the sweep tells the two launches apart in time."""
    periods = float(delay * (frequency[-1] - frequency[0]))
    found = f"{format_quantity(delay, 'ps', 3)} is {periods:.1f} times what this sweep resolves"
    if periods >= _SHORTEST:
        return Verdict("2x-thru length", "pass", found, periods)
    message = (
        f"{found}, too short to tell its launches apart well; sweep wider, or use a longer 2x-thru or TRL"
    )
    return Verdict("2x-thru length", "warn", message, periods)
