import shutil

import pytest

from ddslab.archive.history import History
from ddslab.archive.store import Archive
from tests.archive.samples import chirp, small_campaign, stored_files


def flip(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [flip, lambda c: c[:-1], lambda c: b"", lambda c: c + b" ", None])
def test_any_changed_cut_or_missing_file_is_named(tmp_path, cli, damage):
    small_campaign(tmp_path)
    assert cli("archive", "verify", tmp_path).out.endswith("2 records and 3 events, all intact\n")
    files = stored_files(tmp_path)
    assert len(files) == 11
    for name, content in files.items():
        path = tmp_path / name
        path.write_bytes(damage(content)) if damage else path.unlink()
        outcome = cli("archive", "verify", tmp_path, "--json")
        if damage is None and name.startswith("receipts"):  # As after a kill: no data is lost.
            assert (outcome.status, len(outcome.json["warnings"])) == (0, 1)
        else:
            assert outcome.status == 1
            assert [path.name in problem["problem"] for problem in outcome.json["problems"]] == [True]
        path.write_bytes(content)


def test_a_plain_archive_misses_records_and_parents(tmp_path, cli):
    archive = Archive(tmp_path / "lab" / "2026")
    parent, alone = archive.add(chirp()), archive.add(chirp())
    child = archive.add(chirp(), parents=[parent.name])
    for path in (parent.path, alone.path, *tmp_path.rglob(f"{parent.name}*.sha256")):
        path.unlink()
    outcome = cli("archive", "verify", tmp_path)
    assert outcome.status == 1
    assert all(f"{record.name}.nc: missing" in outcome.out for record in (parent, alone))
    assert child.name in cli("archive", "list", tmp_path).out
    shutil.rmtree(archive.folder / "records")
    assert cli("archive", "verify", tmp_path).status == 1


def test_a_moved_folder_with_other_programs_files_is_intact(tmp_path, cli):
    small_campaign(tmp_path / "a")
    moved = (tmp_path / "a").rename(tmp_path / "ä b")
    for litter in ("records/._x.nc", "records/Thumbs.db", "history/notes.json", "records/.1.partial"):
        (moved / litter).write_text("litter")
    outcome = cli("archive", "verify", moved / "records", "--json")
    assert (outcome.status, outcome.json["records"]) == (0, 2)
    assert ["unfinished write" in warning for warning in outcome.json["warnings"]] == [True]


def test_a_history_cannot_point_outside(tmp_path, cli):
    History(tmp_path).append({"kind": "specification", "files": {"../other": "0"}})
    assert "lies outside" in cli("archive", "verify", tmp_path).out


def test_nothing_to_verify_is_not_success(tmp_path, cli):
    assert [cli("archive", "verify", path).status for path in (tmp_path, tmp_path / "gone")] == [2, 2]
