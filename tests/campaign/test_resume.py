"""A design that dies at each of its writes in turn."""

import os
from pathlib import Path

import pytest

import ddslab
from ddslab.archive.store import Archive
from tests.examples import SMALL, write_specification


class Killed(BaseException):
    pass


def test_a_kill_at_any_write_loses_and_repeats_no_stored_run(tmp_path, monkeypatch):
    sections = '\n[[section]]\nwidth = "7 mil"\nspace = "12 mil"\nlength = "280 mil"\ncount = 3\n'
    path = write_specification(tmp_path, *SMALL, '"6 ps"', '"0.5 ps"', extra=sections)
    rename, left = Path.replace, [float("inf")]

    def dying_rename(source, target):
        left[0] -= 1
        if left[0] < 0:
            raise Killed
        return rename(source, target)

    def design(folder):
        campaign = ddslab.Campaign(folder, path, coarse="closed-form", fine="lines")
        return campaign.run(max_runs=max(2 - len(Archive(folder).names()), 0))

    monkeypatch.setattr(Path, "replace", dying_rename)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    left[0] = 1000
    expected = [run.error for run in design(tmp_path / "whole").runs]
    writes = 1000 - left[0]
    assert len(expected) == 2 < writes
    for write in range(writes):
        left[0] = write
        with pytest.raises(Killed):
            design(tmp_path / str(write))
        left[0] = float("inf")
        assert [run.error for run in design(tmp_path / str(write)).runs] == expected
        assert len(Archive(tmp_path / str(write)).names()) == 2
