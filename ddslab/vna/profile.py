"""Profiles: the commands of one analyser family, as data."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from ddslab.base.builtin import builtin_folder, find_file
from ddslab.base.errors import InputError, InstrumentError
from ddslab.base.toml import Table, read_toml

LAB_FOLDER_VARIABLE = "DDSLAB_INSTRUMENTS"

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_OF_TRACE = ("name", "number", "parameter")
_RESET = re.compile(r"(^|;)[\s:]*(\*RST|\*RCL|SYST(EM)?:[FU]?PRES)", re.I)


@dataclass(frozen=True)
class Check:
    """A query whose reply must, or must not, match some patterns."""

    when: str
    ask: str
    patterns: tuple[str, ...]
    must_match: bool
    problem: str
    warn: bool


@dataclass(frozen=True)
class Keep:
    """State that a capture disturbs in passing, such as the active trace."""

    ask: str
    restore: str | Mapping[str, str]
    otherwise: str | None


@dataclass(frozen=True)
class Profile:
    """`commands` and `lists` are keyed as in the file: "data.axis", "sweep.trigger"."""

    name: str
    path: Path
    description: str
    makers: tuple[str, ...]
    models: tuple[str, ...]
    least_firmware: tuple[int, ...]
    unconfirmed: tuple[str, ...]
    commands: Mapping[str, str]
    lists: Mapping[str, tuple[str, ...]]
    named_traces: bool
    most_traces: int
    binary_needs_hislip: bool
    keeps: tuple[Keep, ...]
    checks: tuple[Check, ...]

    def fits(self, identity: str) -> bool:
        maker, model, *_ = [field.strip() for field in f"{identity},".split(",")]
        return matches(maker, self.makers) and matches(model, self.models)


def matches(reply: str, patterns: Iterable[str]) -> bool:
    """Whether a reply fits a pattern with * and ?, whatever its case and the blanks after its commas."""
    return any(fnmatchcase(reply.upper().replace(", ", ","), pattern.upper()) for pattern in patterns)


def fill(template: str, **values: object) -> str:
    """A command with its {placeholders} filled in."""
    return _PLACEHOLDER.sub(lambda found: str(values.get(found[1], found[0])), template)


def version_numbers(text: str) -> tuple[int, ...]:
    return (*(int(number) for number in re.findall(r"\d{1,9}", text)), 0, 0, 0)[:3]


def known_profiles() -> list[Profile]:
    """The lab's own profiles, then the built-in ones."""
    folders = [builtin_folder("instruments")]
    if lab := os.environ.get(LAB_FOLDER_VARIABLE):
        if not Path(lab).is_dir():
            raise InputError(f"{lab}: {LAB_FOLDER_VARIABLE} names this, but it is not a folder")
        folders.insert(0, Path(lab))
    return [_read(path) for folder in folders for path in sorted(folder.glob("*.toml"))]


def read_profile(name: str | Path) -> Profile:
    """The profile in a file, or the lab's or built-in one of that name."""
    if not Path(name).is_file():
        for profile in known_profiles():
            if profile.name.lower() == str(name).lower():
                return profile
    return _read(find_file(name, "instruments"))


def profile_for(identity: str) -> Profile:
    """The profile that fits a reply to *IDN?."""
    profiles = known_profiles()
    for profile in profiles:
        if profile.fits(identity):
            return profile
    raise InstrumentError(
        f'no profile fits "{identity}". Try the nearest of {", ".join(p.name for p in profiles)} with '
        f"`ddslab vna check --profile`, or copy one from {builtin_folder('instruments')} and edit it"
    )


# For each table: the keys that it needs, and those that it may have.
_TABLES = {
    "settings": (
        "start stop points if_bandwidth power averages",
        "averaging average_mode sweep_type sweep_time",
    ),
    "correction": ("state", "switch interpolation name type two_port quality exact interpolated none"),
    "sweep": ("trigger wait finished", "prepare"),
    "data": ("values", "axis select binary text binary_needs_hislip"),
    "older": ("values quality", "axis select type"),
}
_TRACE_KEYS = {
    "named": ("style catalogue add remove", "numbers"),
    "numbered": ("style count define most", ""),
}
_LISTS = {"two_port", "exact", "interpolated", "none", "add", "prepare", "trigger", "binary", "text"}
_NOT_COMMANDS = {"style", "most", "binary_needs_hislip"}


def _read(path: Path) -> Profile:
    top = read_toml(path)
    top.allow(
        *("description", "makers", "models", "least_firmware", "unconfirmed", "errors"),
        *("traces", "keep", "check", *_TABLES),
    )
    traces, data = top.table("traces"), top.table("data")
    style = traces.choice("style", _TRACE_KEYS)
    commands = {"errors": _command(top, "errors", top.text("errors"))}
    lists: dict[str, tuple[str, ...]] = dict.fromkeys(("sweep.prepare", "data.binary", "data.text"), ())
    for name, (needed, optional) in {**_TABLES, "traces": _TRACE_KEYS[style]}.items():
        if name == "older" and name not in top:
            continue
        table = top.table(name)
        table.allow(*needed.split(), *optional.split())
        fields = {"settings": (), "sweep": ("sweeps",)}.get(name, _OF_TRACE)
        for key in [*needed.split(), *(key for key in optional.split() if key in table)]:
            if key in _LISTS:
                lists[f"{name}.{key}"] = tuple(_command(table, key, c, *fields) for c in _texts(table, key))
            elif key not in _NOT_COMMANDS:
                commands[f"{name}.{key}"] = _command(table, key, table.text(key), *fields)
    for name, key in (("sweep", "prepare"), ("data", "binary"), ("data", "text")):
        if any(len(command.split(maxsplit=1)) < 2 for command in lists[f"{name}.{key}"]):
            raise top.table(name).error(key, 'each entry needs a setting and a value, as in "TRIG:SOUR BUS"')
    if "older" in top and "correction.quality" not in commands:
        raise top.error("older", "needs quality in [correction], the query that tells old firmware from new")
    return Profile(
        name=path.stem,
        path=path,
        description=top.text("description"),
        makers=_texts(top, "makers"),
        models=_texts(top, "models"),
        least_firmware=version_numbers(top.text("least_firmware") if "least_firmware" in top else ""),
        unconfirmed=_texts(top, "unconfirmed") if "unconfirmed" in top else (),
        commands=commands,
        lists=lists,
        named_traces=style == "named",
        most_traces=traces.integer("most", 4, 1000) if "most" in traces else 0,
        binary_needs_hislip="binary_needs_hislip" in data and data.flag("binary_needs_hislip"),
        keeps=tuple(_keep(table) for table in top.tables("keep")) if "keep" in top else (),
        checks=tuple(_check(table) for table in top.tables("check")) if "check" in top else (),
    )


def _keep(table: Table) -> Keep:
    table.allow("ask", "restore", "otherwise")
    restore: str | dict[str, str]
    if isinstance(table.value("restore"), dict):
        cases = table.table("restore")
        replies = cases.keys()
        restore = {reply: _command(table, "restore", cases.text(reply)) for reply in replies}
    else:
        restore = _command(table, "restore", table.text("restore"), "value")
    otherwise = _command(table, "otherwise", table.text("otherwise")) if "otherwise" in table else None
    return Keep(_command(table, "ask", table.text("ask")), restore, otherwise)


def _check(table: Table) -> Check:
    table.allow("when", "ask", "is", "is_not", "problem", "warn")
    when = table.choice("when", ("before", "trace", "after")) if "when" in table else "before"
    if "is" in table and "is_not" in table:
        raise table.error("is_not", "give either is or is_not")
    return Check(
        when=when,
        ask=_command(table, "ask", table.text("ask"), *(_OF_TRACE if when == "trace" else ())),
        patterns=_texts(table, "is_not" if "is_not" in table else "is"),
        must_match="is_not" not in table,
        problem=table.text("problem"),
        warn="warn" in table and table.flag("warn"),
    )


def _texts(table: Table, key: str) -> tuple[str, ...]:
    items = [table.text(key)] if isinstance(table.value(key), str) else table.items(key)
    if not all(isinstance(item, str) for item in items):
        raise table.error(key, "every entry must be text in quotes")
    return tuple(items)


def _command(table: Table, key: str, text: str, *fields: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise table.error(key, "must be one line of plain ASCII")
    if _RESET.search(text):
        raise table.error(key, "a reset or recall would drop the calibration; remove it")
    for field in _PLACEHOLDER.findall(text):
        if field not in fields:
            allowed = ", ".join(f"{{{name}}}" for name in fields) or "none"
            raise table.error(key, f"{{{field}}} means nothing here; the placeholders are: {allowed}")
    return text.strip()
