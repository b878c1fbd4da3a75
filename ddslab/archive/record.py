"""A stored response, and the few facts by which it is found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # Listing an archive loads no numerical package.
    from ddslab.response.response import Response

# The tags of the three kinds of record that de-embedding leaves.
RAW = "raw"
STANDARD = "standard"
DEEMBEDDED = "de-embedded"


@dataclass(frozen=True, eq=False)
class Record:
    """One file of an archive, read whole and checked."""

    path: Path
    checksum: str
    """SHA-256 of the file."""
    created: datetime
    """In UTC."""
    response: Response
    design: int | None
    board: str | None
    tags: tuple[str, ...]
    parents: tuple[str, ...]
    """Names of the records that this one was made from."""
    attributes: Mapping[str, Any]
    originals: Mapping[str, bytes]
    """The files that it was read from, by name."""
    software: Mapping[str, str]

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def file(self) -> str:
        """The name of the file that it came from, if any; for a de-embedded record, its capture's."""
        return str(self.attributes.get("file", next(iter(self.originals), "")))
