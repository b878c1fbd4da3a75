"""Finding or making a trace for each S-parameter, whatever the user has on the screen."""

import re
from dataclasses import dataclass

from ddslab.base.errors import InstrumentError
from ddslab.vna.changes import Changes
from ddslab.vna.profile import Profile, fill
from ddslab.vna.scpi import Scpi

PARAMETERS = ("S11", "S12", "S21", "S22")
"""Row by row, as a matrix is stored."""

_PREFIX = "DDSLAB_"  # In capitals, because a ZVA turns names into capitals.


@dataclass(frozen=True)
class Trace:
    parameter: str
    name: str = ""
    number: int = 0

    def fill(self, template: str) -> str:
        return fill(template, parameter=self.parameter, name=self.name, number=self.number)


def remove_left_over_traces(scpi: Scpi, profile: Profile) -> None:
    """Remove the traces of a capture that had no chance to clean up."""
    if profile.named_traces:
        names = re.split(r"[\s,'\"]+", scpi.optional(profile.commands["traces.catalogue"]) or "")
        for parameter in PARAMETERS:
            if _PREFIX + parameter in names:
                scpi.write(Trace(parameter, _PREFIX + parameter).fill(profile.commands["traces.remove"]))


def provide_traces(scpi: Scpi, profile: Profile, changes: Changes) -> list[Trace]:
    """One trace for each of `PARAMETERS`."""
    return (_add_named if profile.named_traces else _reuse_numbered)(scpi, profile, changes)


def _add_named(scpi: Scpi, profile: Profile, changes: Changes) -> list[Trace]:
    query = profile.commands.get("traces.numbers")

    def numbers() -> set[int]:
        return {int(n) for n in re.findall(r"\d{1,9}", (scpi.optional(query) if query else None) or "")}

    traces, known = [], numbers()
    for parameter in PARAMETERS:
        trace = Trace(parameter, _PREFIX + parameter)
        changes.on_restore(trace.fill(profile.commands["traces.remove"]))
        for command in profile.lists["traces.add"]:
            scpi.write(trace.fill(command))
        new = numbers() - known
        if len(new) > 1:
            raise InstrumentError("someone else is adding traces on the analyser; try again")
        known |= new
        traces.append(Trace(parameter, trace.name, max(new, default=0)))
    return traces


def _reuse_numbered(scpi: Scpi, profile: Profile, changes: Changes) -> list[Trace]:
    def definition(number: int) -> str:
        return fill(profile.commands["traces.define"], number=number)

    count = min(int(scpi.number(f"{profile.commands['traces.count']}?")), 1000)
    shown = {scpi.text(f"{definition(number)}?").upper(): number for number in range(count, 0, -1)}
    numbers = {parameter: shown[parameter] for parameter in PARAMETERS if parameter in shown}
    missing = [parameter for parameter in PARAMETERS if parameter not in numbers]
    total = max(count, min(count + len(missing), profile.most_traces))
    if total > count:
        changes.set(f"{profile.commands['traces.count']} {total}")
    spare = [number for number in range(total, 0, -1) if number not in numbers.values()]
    for parameter, number in zip(missing, spare, strict=False):  # New traces first; then borrowed ones.
        changes.set(f"{definition(number)} {parameter}")
        numbers[parameter] = number
    return [Trace(parameter, number=numbers[parameter]) for parameter in PARAMETERS]
