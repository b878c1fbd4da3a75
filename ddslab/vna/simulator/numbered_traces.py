"""The families whose traces have numbers: Keysight ENA, and Copper Mountain."""

from dataclasses import replace
from typing import Any, ClassVar

from ddslab.vna.simulator.instrument import Instrument, s_parameter
from ddslab.vna.simulator.language import Array, ScpiError, number, word

_MOST_TRACES = 16
_DEFAULTS = {
    "format": "ASC",
    "byte_order": "NORM",
    "source": "INT",
    "scope": "ALL",
    "continuous": True,
    "trigger_averages": False,
    "selected": 1,
}


class _NumberedTraces(Instrument):
    left_over_format: ClassVar[dict[str, str]] = {"format": "REAL32", "byte_order": "NORM"}
    _awaited = False

    def define(self) -> None:
        self.define_standard_scpi("BWIDth")
        add, sources = self.grammar.add, ("INTernal", "EXTernal", "MANual", "BUS")
        self.setting("FORMat:DATA", "format", lambda text: word(text, "ASCii", "REAL", "REAL32"))
        self.setting("TRIGger[:SEQuence]:SOURce", "source", lambda t: word(t, *sources), self.channel.abort)
        self.setting("TRIGger[:SEQuence]:SCOPe", "scope", lambda text: word(text, "ALL", "ACTive"))
        self.setting("TRIGger[:SEQuence]:AVERage", "trigger_averages", self.flag)
        self.setting("INITiate#:CONTinuous", "continuous", self.flag)
        self.action("TRIGger[:SEQuence]:SINGle", lambda: self._bus_trigger(awaited=True))
        self.action("TRIGger[:SEQuence][:IMMediate]", lambda: self._bus_trigger(awaited=False))
        self.action("*TRG", lambda: self._bus_trigger(awaited=False))
        self.reply("SENSe#:FREQuency:DATA?", self.axis_array)
        self.reply("CALCulate#:PARameter:COUNt?", lambda: self.show(len(self.traces)))
        self.reply("SERVice:CHANnel#:TRACe:ACTive?", lambda: self.show(self.settings["selected"]))
        self.reply(
            "CALCulate#[:SELected]:DATA:SDATa?",
            lambda: self.values_array(self.held_values(self.trace(self.settings["selected"]))),
        )
        add("CALCulate#:PARameter:COUNt", self._count)
        add("CALCulate#:PARameter<n>:DEFine", self._define)
        add("CALCulate#:PARameter<n>:DEFine?", lambda _, n: self.trace(n).parameter)
        add(
            "CALCulate#:PARameter<n>:SELect", lambda _, n: self.settings.update(selected=self.trace(n).number)
        )

    def free_running(self) -> bool:
        return self.settings["source"] == "INT" and self.settings["continuous"]

    def completion_waits(self) -> bool:
        return self._awaited and self.channel.sweeping

    def _bus_trigger(self, awaited: bool) -> None:
        if self.settings["source"] != "BUS" or not self.settings["continuous"] or self.channel.sweeping:
            raise ScpiError(-211, "Trigger ignored")
        self._awaited = awaited
        if self.settings["scope"] == "ACT" and self.settings.get("active_channel", 1) != 1:
            return
        if self.settings["trigger_averages"]:
            self.channel.clear_average()
        self.trigger(self.channel.average_count if self.settings["trigger_averages"] else 1)

    def _count(self, argument: str, suffix: int) -> None:
        count = int(number(argument, 1, _MOST_TRACES))
        del self.traces[count:]
        while len(self.traces) < count:
            self.add_trace(f"Trc{len(self.traces) + 1}", "S11")
        self.settings["selected"] = min(self.settings["selected"], count)

    def _define(self, argument: str, suffix: int) -> None:
        trace = self.trace(suffix)
        trace.parameter, trace.born = s_parameter(argument), self.channel.triggers


class Ena(_NumberedTraces):
    identity_format = "Agilent Technologies,E5071C,{serial},B.13.30"
    defaults: ClassVar[dict[str, Any]] = _DEFAULTS
    most_points = 20_001
    integer_format = "{:+d}"
    real_format = "{:+.11E}"

    def define(self) -> None:
        super().define()
        self.define_sweep_time()
        self.reply(
            "SENSe#:CORRection:TYPE<n>?",
            lambda: "SOLT2,1,2,0,0" if self.channel.two_port else "RESPT,2,1,0,0",
        )

    def array(self, numbers: Any, kind: str) -> Array:
        return replace(super().array(numbers, kind), header_digits=6)


class CopperMountain(_NumberedTraces):
    identity_format = "CMT, M5065, {serial}, 25.3.1/2"
    defaults: ClassVar[dict[str, Any]] = {**_DEFAULTS, "active_channel": 1}
    most_points = 200_001

    def define(self) -> None:
        super().define()
        add = self.grammar.add
        self.reply("SERVice:CHANnel:ACTive?", lambda: self.show(self.settings["active_channel"]))
        add("DISPlay:WINDow<n>:ACTivate", lambda _, n: self.settings.update(active_channel=n))
        add(
            "SENSe#:DATA:CORRdata?", lambda text, _: self.values_array(self.channel.values(s_parameter(text)))
        )

    def array(self, numbers: Any, kind: str) -> Array:
        if self.settings["format"] != "ASC":
            raise ScpiError(-221, "Settings conflict; binary transfer needs HiSLIP")
        return super().array(numbers, kind)
