"""Writing a first specification."""

from pathlib import Path

from ddslab.base.builtin import find_file
from ddslab.base.errors import InputError
from ddslab.base.files import write_whole


def write_starter(path: Path, example: str) -> None:
    if path.exists():
        raise InputError(f"{path}: already exists, and is left as it is; give another name")
    write_whole(path, find_file(example, "data/specs").read_bytes())
