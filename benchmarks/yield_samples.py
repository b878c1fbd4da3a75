"""The time of a yield analysis of the example as the samples grow, and whether its short cut changes the count.

python benchmarks/yield_samples.py [SAMPLES]
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from ddslab.base.text import text_table
from ddslab.campaign.campaign import Campaign
from ddslab.workflows.yield_analysis import SAVED_WORK, analyse_yield

WORKERS = 2


def measure(folder: Path, samples: int, solve_all: bool) -> tuple[object, ...]:
    shutil.rmtree(folder / SAVED_WORK, ignore_errors=True)
    wall, processor = time.perf_counter(), sum(os.times()[:4])  # Windows leaves out the workers' share.
    estimate = analyse_yield(folder, samples=samples, solve_all=solve_all, workers=WORKERS).given.estimate
    wall, processor = time.perf_counter() - wall, sum(os.times()[:4]) - processor
    return samples, estimate.solved, estimate.passed, f"{wall:.1f}", f"{processor:.1f}"


def main(samples: int) -> int:
    with tempfile.TemporaryDirectory() as name:
        campaign = Campaign(name, "linear-chirp")
        summary = campaign.run("lines")
        assert summary.design is not None
        cases = [(samples // 10, True), (samples // 10, False), (samples, False), (4 * samples, False)]
        rows = [measure(campaign.folder, *case) for case in cases]
    print(f"linear-chirp, {len(summary.design.meander.sections)} sections, {WORKERS} workers")
    print(text_table(("samples", "solved", "passed", "seconds", "CPU seconds"), rows))
    return int(rows[0][2] != rows[1][2])


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000))
