"""The files that ship with ddslab, found by name in a wheel or in a checkout."""

import os
from pathlib import Path

from ddslab.base.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent


def builtin_folder(folder: str) -> Path:
    """Where a built-in folder, such as "instruments" or "data/laminates", is."""
    shipped = _PACKAGE / "builtin" / folder
    return shipped if shipped.is_dir() else _PACKAGE.parent / folder


def builtin_names(folder: str) -> list[str]:
    """The names of the TOML files in a built-in folder."""
    return sorted(path.stem for path in builtin_folder(folder).glob("*.toml"))


def find_file(name: str | Path, folder: str, beside: Path = Path()) -> Path:
    """The file at the path `name`, relative to `beside`, or else the built-in one of that name."""
    path = beside / name
    if os.path.isfile(path):
        return path
    names = builtin_names(folder)
    if str(name).lower() in names:
        return builtin_folder(folder) / f"{str(name).lower()}.toml"
    problem = "this is a folder, not a file" if os.path.isdir(path) else "no such file"
    raise InputError(f"{path}: {problem}; the built-in names are {', '.join(names)}")
