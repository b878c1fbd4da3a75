"""What a simulated analyser measures: sweeps that take time, average, and need a calibration."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ddslab.base.arrays import Complexes, Floats

Device = Callable[[Floats], Complexes]
"""S-parameters, shaped (frequency, 2, 2), at any frequencies."""

_REFERENCE_BANDWIDTH = 10e3
_NOISE_FLOOR = 1e-12  # An exact zero would be a filler.


@dataclass
class Stimulus:
    type: str
    start: float
    stop: float
    points: int
    if_bandwidth: float = _REFERENCE_BANDWIDTH
    power: float = 0.0
    output: bool = True
    averaging: bool = False
    averages: int = 1
    average_mode: str = "SWE"
    correction: bool = True
    interpolation: bool = True

    @property
    def axis_key(self) -> tuple[str, float, float, int]:
        return self.type, self.start, self.stop, self.points


@dataclass
class _Run:
    ends: float
    sweeps: int
    parameters: frozenset[str]


@dataclass
class Channel:
    """Sweeps are worked out when someone looks, from the time that has passed."""

    device: Device
    calibrated_axis: Floats
    stimulus: Stimulus
    noise: float
    time_scale: float
    seed: int
    stuck: bool = False
    two_port: bool = True
    triggers: int = 0
    _data: dict[str, Complexes] = field(default_factory=dict)
    _mean: Complexes | None = None
    _level: int = 0
    _run: _Run | None = None
    _free_since: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self._calibrated_key = self.stimulus.axis_key
        self.has_calibration = True

    @property
    def sweeping(self) -> bool:
        return self._run is not None

    @property
    def sweep_time(self) -> float:
        """For one port and one sweep, on a real clock."""
        by_point = self.stimulus.averaging and self.stimulus.average_mode == "POIN"
        return self.stimulus.points / self.stimulus.if_bandwidth * (self.stimulus.averages if by_point else 1)

    @property
    def average_count(self) -> int:
        return self.stimulus.averages if self.stimulus.averaging else 1

    @property
    def average_is_full(self) -> bool:
        return self._level >= self.average_count

    @property
    def interpolating(self) -> bool:
        return self.stimulus.axis_key != self._calibrated_key

    @property
    def can_correct(self) -> bool:
        kind, start, stop, _ = self._calibrated_key
        now = self.stimulus
        inside = now.type == kind and start <= now.start and now.stop <= stop
        return self.has_calibration and inside and (now.interpolation or not self.interpolating)

    def calibrate(self) -> None:
        """As if the user had calibrated on the present sweep."""
        self.calibrated_axis = self.axis()
        self._calibrated_key = self.stimulus.axis_key
        self.has_calibration = self.two_port = self.stimulus.correction = True

    def lose_calibration(self) -> None:
        self.has_calibration = self.stimulus.correction = False

    def axis(self) -> Floats:
        """Hertz; or seconds, in a CW sweep."""
        now = self.stimulus
        if not self.interpolating or now.type == "SEGM":
            return self.calibrated_axis
        if now.type in ("CW", "POW"):
            return np.arange(1, now.points + 1) / now.if_bandwidth
        return (np.geomspace if now.type == "LOG" else np.linspace)(now.start, now.stop, now.points)

    def discard_data(self) -> None:
        self._data = {}
        self._run = None
        self.clear_average()

    def clear_average(self) -> None:
        self._mean, self._level = None, 0
        self._free_since = time.monotonic()

    def trigger(self, sweeps: int, parameters: frozenset[str]) -> None:
        self._run = _Run(
            time.monotonic() + 2 * sweeps * self.sweep_time * self.time_scale, sweeps, parameters
        )

    def abort(self) -> None:
        self._run = None

    def advance(self, free_running: bool, parameters: Callable[[], frozenset[str]]) -> None:
        """Take in the sweeps that have ended by now."""
        now = time.monotonic()
        if self._run is not None:
            if now >= self._run.ends and not self.stuck:
                run, self._run = self._run, None
                self.triggers += 1
                self._measure(run.sweeps, run.parameters, stream=1)
            self._free_since = now
        elif not free_running:
            self._free_since = now
        # Never sped up, so that a driver which does not trigger gets old data even from fast sweeps.
        elif sweeps := int((now - self._free_since) / (2 * self.sweep_time + 0.25)):
            self._free_since = now
            self._measure(sweeps, parameters(), stream=0)

    def values(self, parameter: str) -> Complexes | None:
        """The last sweep of a parameter, or None if there is none."""
        return self._data.get(parameter)

    def _measure(self, sweeps: int, parameters: frozenset[str], stream: int) -> None:
        now, count = self.stimulus, self.average_count
        frequency = np.full(now.points, now.start) if now.type in ("CW", "POW") else self.axis()
        s = self.device(frequency) * now.output
        if not now.correction:
            s = _through_cables(frequency, s)
        if now.averaging and now.average_mode == "POIN":
            self._mean, self._level = s, count
        else:
            filling = max(0, min(sweeps, count - self._level))
            old = self._level / (self._level + filling) * (1 - 1 / count) ** (sweeps - filling)
            self._mean = s if self._mean is None else old * self._mean + (1 - old) * s
            self._level += filling
        scale = self.noise * np.sqrt(now.if_bandwidth / _REFERENCE_BANDWIDTH / self._level)
        deviation = max(scale * 10 ** (-now.power / 20), _NOISE_FLOOR) / np.sqrt(2)
        random = np.random.default_rng([self.seed, self.triggers, stream])
        noisy = self._mean + deviation * random.standard_normal((len(s), 2, 4)).view(complex)
        driven = {"1", "2"} if now.correction else {parameter[-1] for parameter in parameters}
        for row, column in np.ndindex(2, 2):
            if str(column + 1) in driven:
                self._data[f"S{row + 1}{column + 1}"] = noisy[:, row, column]


def _through_cables(frequency: Floats, s: Complexes) -> Complexes:
    tracking = 0.8 * np.exp(-2j * np.pi * frequency * 3e-9)
    return s * tracking[:, None, None] + 0.05 * np.eye(2)
