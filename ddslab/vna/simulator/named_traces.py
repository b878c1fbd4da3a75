"""The families whose traces have names: Keysight PNA, and Rohde & Schwarz."""

from typing import Any, ClassVar

from ddslab.vna.simulator.instrument import Instrument
from ddslab.vna.simulator.language import Answer, ScpiError, number, strings, word


class _NamedTraces(Instrument):
    left_over_format: ClassVar[dict[str, str]] = {"format": "REAL,32", "byte_order": "NORM"}
    quote: ClassVar[str]

    def define_shared(self, bandwidth: str) -> None:
        self.define_standard_scpi(bandwidth)
        self.define_sweep_time()
        self.setting("FORMat[:DATA]", "format", _data_format)
        self.grammar.add("CALCulate#:PARameter:DELete", self._delete)

    def define_selection(self) -> None:
        self.grammar.add("CALCulate#:PARameter:SELect", self._select)
        self.reply("CALCulate#:PARameter:SELect?", lambda: self.quoted(self.settings["selected"]))
        self.grammar.add("CALCulate#:DATA?", self._selected_data)

    def quoted(self, text: str) -> str:
        return f"{self.quote}{text}{self.quote}"

    def catalogue(self) -> str:
        return self.quoted(",".join(f"{trace.name},{trace.parameter}" for trace in self.traces))

    def _select(self, argument: str, suffix: int) -> None:
        self.settings["selected"] = self.trace(*strings(argument, 1)).name

    def _delete(self, argument: str, suffix: int) -> None:
        trace = self.trace(*strings(argument, 1))
        self.traces.remove(trace)
        if self.settings["selected"] == trace.name:
            self.settings["selected"] = ""

    def _selected_data(self, argument: str, suffix: int) -> Answer:
        word(argument, "SDATa")
        return self.values_array(self.held_values(self.trace(self.settings["selected"])))


def _data_format(argument: str) -> str:
    chosen = word(argument.replace("+", ""), "REAL,64", "REAL,32", "REAL", "ASCii,0", "ASCii")
    return {"REAL": "REAL,32", "ASC": "ASC,0"}.get(chosen, chosen)


class Pna(_NamedTraces):
    identity_format = "Keysight Technologies,N5242B,{serial},A.17.20.07"
    defaults: ClassVar[dict[str, Any]] = {
        "format": "ASC,0",
        "byte_order": "NORM",
        "source": "IMM",
        "mode": "CONT",
        "groups": 1,
        "selected": "Trc1",
    }
    most_points = 100_003
    most_averages = 65_536
    integer_format = "{:+d}"
    real_format = "{:+.11E}"
    quote = '"'
    has_measurement_forms: ClassVar[bool] = True
    has_selection_forms: ClassVar[bool] = True

    def define(self) -> None:
        self.define_shared("BWIDth")
        add = self.grammar.add
        self.reply("FORMat[:DATA]?", lambda: self.settings["format"].replace(",", ",+"))
        self.setting("SENSe#:AVERage:MODE", "average_mode", lambda text: word(text, "POINt", "SWEep"))
        self.setting("SENSe#:CORRection:INTerpolate[:STATe]", "interpolation", self.flag)
        self.setting("SENSe#:SWEep:GROups:COUNt", "groups", lambda text: int(number(text, 1, 2e6)))
        sources, modes = ("IMMediate", "EXTernal", "MANual"), ("HOLD", "CONTinuous", "GROups", "SINGle")
        self.setting("TRIGger[:SEQuence]:SOURce", "source", lambda text: word(text, *sources))
        self.setting("SENSe#:SWEep:MODE", "mode", lambda text: word(text, *modes), self._mode_changed)
        self.action("SYSTem:LOCal", lambda: None)
        self.reply("SYSTem:ERRor:COUNt?", lambda: self.show(len(self.errors)))
        self.reply("CALCulate#:PARameter:CATalog:EXTended?", self.catalogue)
        self.reply(
            "SYSTem:MEASurement:CATalog?", lambda: self.quoted(",".join(str(t.number) for t in self.traces))
        )
        self.reply("SENSe#:CORRection:CSET:ACTivate?", self._calibration_set)
        add("CALCulate#:PARameter[:DEFine]:EXTended", self._create)
        if self.has_measurement_forms:
            add("CALCulate#:MEASure<n>:X[:VALues]?", lambda _, n: self._axis(n))
            add(
                "CALCulate#:MEASure<n>:DATA:SDATA?",
                lambda _, n: self.values_array(self.held_values(self.trace(n))),
            )
            add("CALCulate#:MEASure<n>:CORRection:INDicator?", lambda _, n: self._indicator(n))
            add("CALCulate#:MEASure<n>:CORRection:TYPE?", lambda _, n: self._type(n))
        if self.has_selection_forms:
            self.define_selection()
            self.reply("CALCulate#:X[:VALues]?", lambda: self._axis(self.settings["selected"]))
            self.reply("CALCulate#:CORRection:INDicator?", lambda: self._indicator(self.settings["selected"]))
            self.reply("CALCulate#:CORRection:TYPE?", lambda: self._type(self.settings["selected"]))

    def free_running(self) -> bool:
        return self.settings["mode"] == "CONT" and self.settings["source"] == "IMM"

    def completion_waits(self) -> bool:
        return self.settings["mode"] == "GRO"  # The maker does not list SING as overlapped.

    def advance(self) -> None:
        was_sweeping = self.channel.sweeping
        super().advance()
        if was_sweeping and not self.channel.sweeping:
            self.settings["mode"] = "HOLD"

    def _mode_changed(self) -> None:
        self.channel.abort()
        if self.settings["mode"] in ("GRO", "SING") and self.settings["source"] == "IMM":
            self.trigger(self.settings["groups"] if self.settings["mode"] == "GRO" else 1)

    def _create(self, argument: str, suffix: int) -> None:
        self.add_trace(*strings(argument, 2))

    def _axis(self, trace: str | int) -> Answer:
        self.trace(trace)
        return self.axis_array()

    def _calibration_set(self) -> str:
        return self.quoted("CalSet_1" if self.channel.has_calibration else "No Calset Selected")

    def _indicator(self, trace: str | int) -> str:
        self.trace(trace)
        if not self.channel.stimulus.correction:
            return "NONE"
        return "INT" if self.channel.interpolating else "MAST"

    def _type(self, trace: str | int) -> str:
        self.trace(trace)
        return self.quoted("Full 2 Port(1,2)" if self.channel.two_port else "Response(S21)")


class OldPna(Pna):
    identity_format = "Agilent Technologies,N5242A,{serial},A.09.85"
    has_measurement_forms = False


class E5080(Pna):
    identity_format = "Keysight Technologies,E5080B,{serial},A.15.20.07"
    has_selection_forms = False


class RohdeSchwarz(_NamedTraces):
    identity_format = "Rohde-Schwarz,ZNB8-4Port,{serial},2.86"
    defaults: ClassVar[dict[str, Any]] = {
        "format": "ASC,0",
        "byte_order": "SWAP",
        "continuous": True,
        "sweep_count": 1,
        "selected": "Trc1",
    }
    most_points = 100_001
    filler = 9.91e37
    quote = "'"

    def define(self) -> None:
        self.define_shared("BANDwidth")
        self.define_selection()
        self.setting("INITiate#:CONTinuous", "continuous", self.flag, self.channel.abort)
        self.setting("SENSe#:SWEep:COUNt", "sweep_count", lambda text: int(number(text, 1, 1e5)))
        self.action("INITiate#[:IMMediate]", self._initiate)
        self.reply("CALCulate#:PARameter:CATalog?", self.catalogue)
        self.reply("CALCulate#:DATA:STIMulus?", self.axis_array)
        self.reply("SENSe#:CORRection:SSTate?", self._label)
        self.reply("SENSe#:CORRection:DATE?", lambda: "'03/20/24,09:30:00'")
        self.grammar.add("CALCulate#:PARameter:SDEFine", self._create)

    def free_running(self) -> bool:
        return self.settings["continuous"]

    def _initiate(self) -> None:
        if self.settings["continuous"]:
            raise ScpiError(-213, "Init ignored")
        self.trigger(self.settings["sweep_count"])  # The averaging count adds no sweeps.

    def _create(self, argument: str, suffix: int) -> None:
        self.settings["selected"] = self.add_trace(*strings(argument, 2)).name

    def _label(self) -> str:
        if not self.channel.stimulus.correction:
            return "'Cal Off'"
        return "'Cal int'" if self.channel.interpolating else "'Cal'"
