"""What the simulated families share: settings, the error queue, traces and data formats."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from ddslab.base.arrays import Complexes
from ddslab.vna.simulator.channel import Channel
from ddslab.vna.simulator.language import Answer, Array, Grammar, ScpiError, number, word

_BANDWIDTHS = [step * 10.0**power for power in range(7) for step in (1, 1.5, 2, 3, 5, 7)]
_AXIS_SETTINGS = ("type", "start", "stop", "points")


@dataclass
class Trace:
    name: str
    parameter: str
    number: int
    born: int = -1
    """The count of triggers when it was made, or -1 if it has always been there."""


class Instrument:
    """A family adds its commands in `define`, and says when it sweeps by itself."""

    identity_format: ClassVar[str]
    defaults: ClassVar[dict[str, Any]]
    """Settings outside the stimulus, after a preset."""
    left_over_format: ClassVar[dict[str, str]] = {}
    most_points: ClassVar[int]
    most_averages: ClassVar[int] = 999
    filler: ClassVar[float] = 0.0
    booleans: ClassVar[tuple[str, str]] = ("0", "1")
    integer_format: ClassVar[str] = "{:d}"
    real_format: ClassVar[str] = "{:.15g}"
    single_client: ClassVar[bool] = False

    def __init__(self, channel: Channel, identity: str) -> None:
        self.channel = channel
        self.settings = dict(self.defaults)
        self.traces = self.preset_traces()
        self.errors: list[ScpiError] = []
        self.grammar = Grammar()
        self._status = 0
        self._report_completion = False
        self.reply("*IDN?", lambda: identity)
        self.reply("*OPC?", lambda: self.show(1))
        self.reply("*ESR?", self._read_status)
        self.action("*OPC", lambda: setattr(self, "_report_completion", True))
        self.action("*WAI", lambda: None)
        self.action("*CLS", self._clear_status)
        self.action("*RST", self.preset)
        self.define()

    def define(self) -> None:
        raise NotImplementedError

    def free_running(self) -> bool:
        raise NotImplementedError

    def preset_traces(self) -> list[Trace]:
        return [Trace("Trc1", "S11", 1), Trace("Trc2", "S21", 2)]

    def completion_waits(self) -> bool:
        """Whether *OPC? and *WAI must wait just now."""
        return self.channel.sweeping

    def execute(self, header: str, argument: str) -> Answer:
        """Carry out a command. One that fails queues an error and gets no reply."""
        self.advance()
        try:
            handler, suffix = self.grammar.find(header)
            return handler(argument, suffix)
        except ScpiError as error:
            self.queue(error)
            return None

    def advance(self) -> None:
        self.channel.advance(self.free_running(), self.parameters)

    def queue(self, error: ScpiError) -> None:
        self.errors = [*self.errors[-99:], error]
        self._status |= 32 if -200 < error.code <= -100 else 16

    def state(self) -> dict[str, Any]:
        traces = [(trace.number, trace.name, trace.parameter) for trace in self.traces]
        return {**asdict(self.channel.stimulus), **self.settings, "traces": traces}

    def preset(self) -> None:
        self.settings, self.traces = dict(self.defaults), self.preset_traces()
        self.channel.lose_calibration()
        self.channel.discard_data()

    def parameters(self) -> frozenset[str]:
        return frozenset(trace.parameter for trace in self.traces)

    def trigger(self, sweeps: int) -> None:
        self.channel.trigger(sweeps, self.parameters())

    # Declaring commands.

    def reply(self, header: str, answer: Callable[[], Answer]) -> None:
        self.grammar.add(header, lambda argument, suffix: answer())

    def action(self, header: str, act: Callable[[], None]) -> None:
        self.reply(header, act)

    def setting(
        self, header: str, key: str, parse: Callable[[str], Any], then: Callable[[], None] | None = None
    ) -> None:
        """A setting and its query. `key` is in `settings` or in the stimulus."""

        def write(argument: str, suffix: int) -> None:
            if key in self.settings:
                self.settings[key] = parse(argument)
            else:
                self.stimulate(key, parse(argument))
            if then:
                then()

        self.grammar.add(header, write)
        self.reply(f"{header}?", lambda: self.show({**vars(self.channel.stimulus), **self.settings}[key]))

    def stimulate(self, key: str, value: Any) -> None:
        channel, now = self.channel, self.channel.stimulus
        if key == "correction" and value and not channel.can_correct:
            raise ScpiError(-221, "Settings conflict; no calibration for this sweep")
        if getattr(now, key) == value:
            return
        setattr(now, key, value)
        if now.start > now.stop:
            now.start = now.stop = value
        if key in _AXIS_SETTINGS:
            channel.discard_data()
            now.correction = now.correction and self.keeps_correction()
        elif key != "correction":
            channel.clear_average()

    def keeps_correction(self) -> bool:
        return self.channel.can_correct

    def show(self, value: object) -> str:
        if isinstance(value, bool):
            return self.booleans[value]
        if isinstance(value, int):
            return self.integer_format.format(value)
        return self.real_format.format(value) if isinstance(value, float) else str(value)

    def flag(self, argument: str) -> bool:
        return word(argument, "ON", "OFF", "1", "0") in ("ON", "1")

    def define_numbers(self, *headers: str) -> None:
        """Start, stop, points, IF bandwidth, power and the averaging count, in that order."""
        most_points = max(self.most_points, self.channel.stimulus.points)
        parsers: dict[str, Callable[[str], Any]] = {
            "start": lambda text: number(text, 1.0, 1.1e12),
            "stop": lambda text: number(text, 1.0, 1.1e12),
            "points": lambda text: int(number(text, 2, most_points)),
            "if_bandwidth": lambda text: next(b for b in _BANDWIDTHS if b >= number(text, 1, 1e6)),
            "power": lambda text: number(text, -60.0, 10.0),
            "averages": lambda text: int(number(text, 1, self.most_averages)),
        }
        for header, (key, parse) in zip(headers, parsers.items(), strict=True):
            self.setting(header, key, parse)

    def define_standard_scpi(self, bandwidth: str) -> None:
        """What every family but LibreVNA spells alike."""
        self.define_numbers(
            *("SENSe#:FREQuency:STARt", "SENSe#:FREQuency:STOP", "SENSe#:SWEep:POINts"),
            *(f"SENSe#:{bandwidth}[:RESolution]", "SOURce#:POWer[:LEVel]", "SENSe#:AVERage:COUNt"),
        )
        types = ("LINear", "LOGarithmic", "SEGMent", "POWer", "CW")
        self.setting("SENSe#:SWEep:TYPE", "type", lambda text: word(text, *types))
        self.setting("SENSe#:AVERage[:STATe]", "averaging", self.flag)
        self.setting("SENSe#:CORRection[:STATe]", "correction", self.flag)
        self.setting("OUTPut[:STATe]", "output", self.flag)
        self.setting("FORMat:BORDer", "byte_order", lambda text: word(text, "NORMal", "SWAPped"))
        self.action("SENSe#:AVERage:CLEar", self.channel.clear_average)
        self.action("SYSTem:PRESet", self.preset)
        self.action("ABORt", self.channel.abort)
        self.reply("SYSTem:ERRor[:NEXT]?", self._next_error)

    def define_sweep_time(self) -> None:
        channel = self.channel
        self.reply("SENSe#:SWEep:TIME?", lambda: self.show(channel.sweep_time * channel.time_scale))

    # Traces and data.

    def add_trace(self, name: str, parameter: str) -> Trace:
        if any(trace.name == name for trace in self.traces):
            raise ScpiError(-221, "Settings conflict; duplicate name")
        free = min(set(range(1, len(self.traces) + 2)) - {trace.number for trace in self.traces})
        self.traces.append(Trace(name, s_parameter(parameter), free, self.channel.triggers))
        return self.traces[-1]

    def trace(self, name_or_number: str | int) -> Trace:
        for trace in self.traces:
            if name_or_number in (trace.name, trace.number):
                return trace
        raise ScpiError(-221, "Settings conflict; no such trace")

    def held_values(self, trace: Trace) -> Complexes | None:
        """None until a sweep has ended since the trace was made."""
        is_new = trace.born == self.channel.triggers and not self.free_running()
        return None if is_new else self.channel.values(trace.parameter)

    def values_array(self, values: Complexes | None) -> Array:
        if values is None:
            return self.array(np.full(2 * len(self.channel.axis()), self.filler), "values")
        return self.array(values.astype(np.complex64).view(np.float32).astype(float), "values")

    def axis_array(self) -> Array:
        return self.array(self.channel.axis(), "axis")

    def array(self, numbers: Any, kind: str) -> Array:
        size = {"REAL,64": 8, "REAL": 8, "REAL,32": 4, "REAL32": 4}.get(self.settings["format"])
        order = "<" if self.settings["byte_order"] == "SWAP" else ">"
        return Array(numbers, kind, f"{order}f{size}" if size else None)

    def _next_error(self) -> str:
        return str(self.errors.pop(0)) if self.errors else f'{self.show(0)},"No error"'

    def _read_status(self) -> str:
        complete = self._report_completion and not self.completion_waits()
        status, self._status = self._status | complete, 0
        self._report_completion &= not complete
        return self.show(status)

    def _clear_status(self) -> None:
        self.errors, self._status = [], 0


def s_parameter(argument: str) -> str:
    return word(argument, "S11", "S12", "S21", "S22")
