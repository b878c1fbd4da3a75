import contextlib
import json
import zipfile

import numpy as np
import pytest

from ddslab.archive import bundle
from ddslab.archive.history import History
from ddslab.base.errors import DdslabError
from ddslab.base.files import checksum
from tests.archive.samples import small_campaign, stored_files


@pytest.fixture
def packed(tmp_path, cli):
    small_campaign(tmp_path / "campaign")
    assert cli("archive", "export", tmp_path / "campaign", "-o", tmp_path / "all.zip").status == 0
    return tmp_path / "all.zip"


def test_a_campaign_opens_elsewhere(tmp_path, cli, packed):
    (tmp_path / "empty").mkdir()
    for folder in (tmp_path / "new" / "deep", tmp_path / "empty"):
        assert cli("archive", "unpack", packed, folder).status == 0
        assert stored_files(folder) == stored_files(tmp_path / "campaign")
        assert History(folder).append({"kind": "run"})["sequence"] == 4
        assert "already holds" in cli("archive", "unpack", packed, folder).err
    assert cli("archive", "verify", packed).out == f"{packed}: 2 records and 3 events, all intact\n"
    assert [r["folder"] for r in cli("archive", "list", packed, "--json").json["records"]] == [
        str(packed)
    ] * 2


def test_a_choice_of_records_brings_its_parents(tmp_path, cli, packed):
    assert cli("archive", "export", packed, "--board", "b1", "-o", tmp_path / "some.zip").status == 0
    outcome = cli("archive", "verify", tmp_path / "some.zip", "--json").json
    assert (outcome["intact"], outcome["records"], outcome["events"]) == (True, 2, 0)


def test_damage_is_left_out_and_shows_at_the_other_end(tmp_path, cli):
    first, _ = small_campaign(tmp_path / "lab" / "campaign")
    first.path.write_bytes(b"damaged")
    outcome = cli("archive", "export", tmp_path / "lab", "-o", tmp_path / "all.zip")
    assert (outcome.status, first.name in outcome.err) == (1, True)
    outcome = cli("archive", "verify", tmp_path / "all.zip")
    assert (outcome.status, f"{first.name}.nc: missing" in outcome.out) == (1, True)


def test_a_damaged_bundle_unpacks_whole_or_not_at_all(tmp_path, cli, packed):
    content, expected = packed.read_bytes(), stored_files(tmp_path / "campaign")
    for count, place in enumerate(np.random.default_rng(0).integers(len(content), size=60)):
        packed.write_bytes(content[:place] + bytes([content[place] ^ 0xFF]) + content[place + 1 :])
        folder = tmp_path / "out" / str(count)
        with contextlib.suppress(DdslabError):
            bundle.unpack_bundle(packed, folder)
        assert not folder.exists() or stored_files(folder) == expected
    assert not list(tmp_path.rglob("*.partial"))
    packed.write_bytes(content[:-100])
    assert cli("archive", "verify", packed).status == 1


def handmade(path, name, version=1):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(name, b"data")
        file.writestr("bundle.json", json.dumps({"format": version, "files": {name: checksum(b"data")}}))
    return path


@pytest.mark.parametrize(
    "name", ["../x", "a/../../x", "{here}/x", "C:x", "..\\x", "a/NUL.nc", ".index", "a./b"]
)
def test_unsafe_paths_are_refused(tmp_path, cli, name):
    path = handmade(tmp_path / "a.zip", name.format(here=tmp_path))
    outcome = cli("archive", "unpack", path, tmp_path / "in" / "out")
    assert (outcome.status, "unsafe path" in outcome.err) == (2, True)
    assert list(tmp_path.iterdir()) == [path]


def test_other_refusals(tmp_path, cli, monkeypatch):
    assert "bundle format 2 is newer" in cli("archive", "list", handmade(tmp_path / "a.zip", "a", 2)).err
    (tmp_path / "a.s2p").write_text("text")
    assert "not a bundle" in cli("archive", "list", tmp_path / "a.s2p").err
    monkeypatch.setattr(bundle, "MAX_BUNDLE_BYTES", 10)
    assert "more than the limit" in cli("archive", "list", handmade(tmp_path / "a.zip", "a")).err
