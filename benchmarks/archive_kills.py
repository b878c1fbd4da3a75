"""Two processes write to one campaign and are killed at random moments; then one meets a full disk.

python benchmarks/archive_kills.py [KILLS]
"""

import contextlib
import multiprocessing
import random
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import ddslab.archive.netcdf  # noqa: F401 (loaded once, not by every writer)
from ddslab.archive.history import History
from ddslab.archive.store import Archive
from ddslab.archive.verify import verify_archives
from ddslab.base.errors import StorageError
from ddslab.response.response import Response, make_network

FREQUENCY = np.linspace(1e9, 4e9, 401)
LINE = np.exp(-2j * np.pi * FREQUENCY * 1e-9)[:, None, None] * np.array([[0, 1], [1, 0]])


def write(folder: Path, pipe: Any, room: int | None = None) -> None:
    """Store runs without end, and report each once it is stored."""
    if room is not None:
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))  # The system then cuts a write short.
    archive, history = Archive(folder), History(folder)
    with contextlib.suppress(StorageError):
        while True:
            record = archive.add(Response(make_network(FREQUENCY, LINE), "lines"))
            event = history.append({"kind": "run", "records": {record.name: record.checksum}})
            pipe.send((event["sequence"], record.name, record.checksum))


def start(context: Any, folder: Path, room: int | None = None) -> tuple[Any, Any]:
    near, far = context.Pipe(duplex=False)
    process = context.Process(target=write, args=(folder, far, room), daemon=True)
    with far:
        process.start()
    return process, near


def reports(pipe: Any) -> list[tuple[int, str, str]]:
    received = []
    with pipe, contextlib.suppress(EOFError, OSError):
        while True:
            received.append(pipe.recv())
    return received


def main(kills: int) -> int:
    posix = sys.platform != "win32"
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    chance, reported = random.Random(1), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for _ in range(kills // 2):
            writers = [start(context, folder) for _ in range(2)]
            for _, pipe in writers:
                reported.append(pipe.recv())  # Both are now at work.
            for process, pipe in writers:
                time.sleep(chance.uniform(0, 0.03))
                process.kill()
                process.join()
                reported += reports(pipe)
        unfinished = len(list(folder.rglob("*.partial")))
        rooms = [0, 1, 4096, 30_000] * posix
        for room in rooms:
            process, pipe = start(context, folder, room)
            process.join()
            assert process.exitcode == 0 and not reports(pipe), "a write beyond the limit must fail cleanly"
        events, found = History(folder).events(), verify_archives([folder])
        intact = {path.stem for path in found.intact}
        lost = sum(events[n - 1]["records"] != {name: sha} or name not in intact for n, name, sha in reported)
        left = len(list(folder.rglob("*.partial"))) - unfinished
    print(f"kills: {kills // 2 * 2}, of which {unfinished} left an unfinished file that nothing reads")
    print(f"writes cut short by the system: {len(rooms)}, leaving {left} files")
    print(f"reported as stored: {len(reported)}; lost: {lost}; damaged: {len(found.problems)}")
    print(f"records stored without their event, for a campaign to adopt: {found.records - len(events)}")
    return int(bool(lost or found.problems or left))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
