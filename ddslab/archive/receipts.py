"""Receipts: one line of `sha256sum` for each stored file, by which a lost file is missed.

Each is a file of its own, so that writers need no lock and two archives merge by copying.
"""

import os
from pathlib import Path

from ddslab.base.errors import StorageError
from ddslab.base.files import checksum, write_whole

RECEIPTS = "receipts"
RECEIPT_SUFFIX = ".sha256"


def receipt_path(folder: Path, stored: Path) -> Path:
    """Where the archive in `folder` keeps the receipt of one of its records or events."""
    return folder / RECEIPTS / (stored.name + RECEIPT_SUFFIX)


def receipt_text(stored: Path, digest: str) -> str:
    return f"{digest}  {stored.parent.name}/{stored.name}\n"


def write_receipt(folder: Path, stored: Path, digest: str) -> None:
    write_whole(receipt_path(folder, stored), receipt_text(stored, digest))


def stored_names(folder: Path, suffix: str) -> list[str]:
    """The sorted names, less `suffix`, of the files in `folder`. Hidden ones belong to other programs."""
    try:
        names = os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise StorageError(f"{folder}: cannot be read: {error.strerror}") from None
    return sorted(n.removesuffix(suffix) for n in names if n.endswith(suffix) and not n.startswith("."))


def changed(path: Path) -> StorageError:
    return StorageError(f"{path}: changed or cut short since it was stored; restore it from a backup")


def read_checked(path: Path, *digests: str | None) -> bytes:
    """The bytes of a stored file, whose SHA-256 must start with each of `digests` that is given."""
    content = read_stored(path)
    actual = checksum(content)
    if not all(actual.startswith(digest) for digest in digests if digest):
        raise changed(path)
    return content


def read_stored(path: Path) -> bytes:
    """The bytes of a file that an archive should hold."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise StorageError(f"{path}: missing; restore it from a backup") from None
    except OSError as error:
        raise StorageError(f"{path}: cannot be read: {error.strerror}") from None
