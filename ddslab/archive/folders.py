"""Finding the archives under a folder, and telling which paths stay inside one."""

import os
import re
from pathlib import Path

from ddslab.archive.history import HISTORY
from ddslab.archive.receipts import RECEIPTS
from ddslab.archive.store import RECORDS
from ddslab.base.errors import InputError
from ddslab.base.files import is_device_name

_OWN_FILES = {RECORDS: r".+\.nc", RECEIPTS: r".+\.(nc|json)\.sha256", HISTORY: r"\d{6}\.json"}
_NEVER_IN_A_NAME = re.compile(r'[\x00-\x1f\\:*?"<>|]')


def find_archives(top: Path) -> tuple[list[Path], list[str]]:
    """Every archive or campaign at or below `top`, and a warning for each folder that cannot be searched."""
    if not os.path.isdir(top):
        raise InputError(f"{top}: {'this is not a folder' if os.path.exists(top) else 'no such folder'}")
    if _is_part_of_archive(top):
        return [top.parent], []
    found, warnings, waiting, seen = [], [], [top], set()
    while waiting:
        folder = waiting.pop()
        if folder.resolve() in seen:  # Links may lead to one folder twice, or in a circle.
            continue
        seen.add(folder.resolve())
        try:
            with os.scandir(folder) as entries:
                children = [Path(e) for e in entries if not e.name.startswith(".") and os.path.isdir(e)]
        except OSError as error:
            warnings.append(f"{folder}: cannot be searched: {error.strerror}")
            continue
        others = [child for child in children if not _is_part_of_archive(child)]
        if len(others) < len(children):
            found.append(folder)
        waiting += others
    return sorted(found), warnings


def _is_part_of_archive(folder: Path) -> bool:
    if folder.name not in _OWN_FILES:
        return False
    try:
        with os.scandir(folder) as entries:
            return any(re.fullmatch(_OWN_FILES[folder.name], entry.name) for entry in entries)
    except OSError:
        return False  # The search goes into it, and then says that it cannot.


def stays_inside(relative: str) -> bool:
    """Whether a path with / between its parts names a plain file below its folder, on every system."""
    return all(
        part
        and not part.startswith(".")
        and not part.endswith((".", " "))
        and not _NEVER_IN_A_NAME.search(part)
        and not is_device_name(part)
        for part in relative.split("/")
    )
