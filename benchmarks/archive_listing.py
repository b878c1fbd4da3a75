"""How `ddslab archive list` grows with the archive, from the start of the command to its end.

python benchmarks/archive_listing.py [RECORDS]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ddslab.archive.index import INDEX_FILE
from ddslab.archive.store import Archive
from ddslab.response.response import Response, make_network


def seconds(*arguments: object) -> tuple[float, float]:
    """On the clock, and of the processor (which Windows does not tell)."""
    started, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, "-m", "ddslab", *map(str, arguments)], check=True, capture_output=True)
    after = os.times()
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return time.perf_counter() - started, processor


def main(records: int) -> None:
    frequency = np.linspace(1e9, 4e9, 121)
    line = np.exp(-2j * np.pi * frequency * 1e-9)[:, None, None] * np.array([[0, 1], [1, 0]])
    response = Response(make_network(frequency, line), "lines")
    print("seconds on the clock (and of the processor)")
    print("records  first list     indexed list   verify         ms to add")
    with tempfile.TemporaryDirectory() as scratch:
        archive, stored = Archive(scratch), 0
        for size in (records // 10, records // 2, records):
            started = time.perf_counter()
            for number in range(stored, size):
                archive.add(response, design=1 + number // 10, board=f"B{number % 50}", tags=["benchmark"])
            adding, stored = (time.perf_counter() - started) / (size - stored), size
            (Path(scratch) / INDEX_FILE).unlink(missing_ok=True)
            first = seconds("archive", "list", scratch)
            indexed = min(seconds("archive", "list", scratch) for _ in range(3))
            times = (first, indexed, seconds("archive", "verify", scratch))
            cells = "".join(f"{clock:.2f} ({processor:.2f})".ljust(15) for clock, processor in times)
            print(f"{size:<9}{cells}{adding * 1e3:.1f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
