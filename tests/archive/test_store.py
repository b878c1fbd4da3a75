import errno
import os
import shutil
from dataclasses import fields, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import skrf
import xarray as xr

from ddslab.archive import index, netcdf
from ddslab.archive.store import Archive, read_record
from ddslab.base.errors import InputError, StorageError
from ddslab.base.files import checksum
from ddslab.response.response import Response, make_network
from tests.archive.samples import AWKWARD, chirp, chirp_delay

FORMATS = Path(__file__).parent / "formats"


@pytest.mark.parametrize(("ports", "points"), [(1, 1), (2, 2), (2, 30), (4, 5)])
def test_every_field_comes_back(tmp_path, ports, points):
    random = np.random.default_rng(ports)
    s = random.normal(size=(points, ports, ports, 2)) @ [1, 1j]
    network = make_network(
        np.cumsum(random.uniform(1, 1e8, points)), s, random.uniform(9, 99, s.shape[:2]) + 1j
    )
    network.name, network.s_def, network.port_names = "né", "traveling", list("abcd"[:ports])
    response = Response(
        network,
        "measured",
        "connectors",
        noise=random.uniform(0, 1e-3, s.shape if points > 2 else points),
        delay_systematic=random.uniform(0, 1e-12, points),
        not_measured=("S12",),
        comments=tuple(AWKWARD),
        settings={"deep": {"list": [0.1, None, True, "\udcff"]}, "conductivity": float("inf")},
        warnings=("é" * 70_000,),
    )
    given = {
        "design": 3,
        "board": "".join(AWKWARD),
        "tags": tuple(AWKWARD),
        "parents": ("a", "b"),
        "attributes": {"sections": [{"width": 1e-4 / 3}]},
        "originals": {"../é.s2p": bytes(range(256)) + b"\0", "empty": b""},
    }
    added = Archive(tmp_path).add(response, **given)
    record = Archive(tmp_path).open(added.name, added.checksum)
    assert {key: getattr(record, key) for key in given} == given
    assert record.checksum == checksum(record.path.read_bytes())
    assert abs(record.created - datetime.now(UTC)) < timedelta(minutes=5)
    for field in fields(Response)[1:]:
        np.testing.assert_equal(getattr(record.response, field.name), getattr(response, field.name))
    for name in ("f", "s", "z0", "name", "s_def", "port_names", "port_modes"):
        np.testing.assert_equal(getattr(record.response.network, name), getattr(network, name))


def test_noise_parameters_come_back(tmp_path):
    response = chirp()
    response.network.set_noise_a(skrf.Frequency(1, 4, 61, "GHz"), nfmin_db=1, gamma_opt=0.1j, rn=5)
    network = Archive(tmp_path).add(response).response.network
    np.testing.assert_array_equal(network.noise, response.network.noise)


def test_plain_xarray_shows_the_delay_units_and_originals(tmp_path):
    record = Archive(tmp_path).add(chirp(), board="基板", originals={"a.s2p": b"\xff\0text"})
    with xr.open_dataset(record.path) as dataset:
        np.testing.assert_allclose(dataset.delay, chirp_delay(dataset.frequency), rtol=0, atol=1e-15)
        assert all(variable.attrs["units"] for variable in dataset.variables.values())
        assert dataset.s_re.sel(to_port=2, from_port=1)[0] == record.response.s[0, 1, 0].real
        assert dataset.original_1.values.tobytes() == b"\xff\0text"
        assert (dataset.attrs["board"], dataset.attrs["format_version"]) == ("基板", 1)


@pytest.mark.parametrize("version", range(1, netcdf.FORMAT_VERSION + 1))
def test_the_sample_of_each_format_still_opens(tmp_path, cli, version):
    folder = shutil.copytree(FORMATS / str(version), tmp_path / "old")
    (record,) = map(Archive(folder).open, Archive(folder).names())
    assert (record.design, record.board, record.tags) == (1, "Ä1", ("sample",))
    assert record.originals == {"a.s2p": b"! original\r\n"}
    assert record.response.settings == {"instrument": "none"}
    np.testing.assert_allclose(record.response.s, chirp(np.linspace(1e9, 1.5e9, 5)).s, atol=1e-14)
    np.testing.assert_array_equal(record.response.delay_systematic, 1e-12)
    assert cli("archive", "verify", folder).out.endswith("1 record and 1 event, all intact\n")


def test_a_newer_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "FORMAT_VERSION", 2)
        name = Archive(tmp_path).add(chirp()).name
    with pytest.raises(StorageError, match=rf"{name}\.nc: record format 2 is newer"):
        Archive(tmp_path).open(name)


def test_a_record_proves_itself_wherever_it_lies(tmp_path):
    record = Archive(tmp_path).add(chirp(), board="0123456789abcdef")
    content, alone = record.path.read_bytes(), tmp_path / f"{record.name} (copy).nc"
    alone.write_bytes(content)
    assert read_record(alone).checksum == record.checksum
    for damaged in (content[:-1], content + b"\0", b"", content[:-1] + bytes([content[-1] ^ 1])):
        alone.write_bytes(damaged)
        with pytest.raises(StorageError, match="changed or cut short"):
            read_record(alone)


def test_opening_names_the_cause(tmp_path):
    archive = Archive(tmp_path)
    name = archive.add(chirp()).name
    for arguments, cause in [
        (["gone"], "missing"),
        (["../a"], "not the name"),
        ([name, "0" * 64], "changed"),
    ]:
        with pytest.raises(StorageError, match=cause):
            archive.open(*arguments)
    with pytest.raises(InputError, match="numbered from 1"):
        archive.add(chirp(), design=0)


def test_a_renamed_and_garbled_record_gives_a_message(tmp_path):
    content = Archive(tmp_path).add(chirp(np.linspace(1e9, 1.1e9, 3))).path.read_bytes()
    random, refused = np.random.default_rng(1), 0
    for place in random.integers(len(content), size=600):
        garbled = bytearray(content)
        garbled[place] = random.integers(256)
        try:
            netcdf.decode_record(bytes(garbled[: place if place % 7 == 0 else None]), Path("renamed.nc"))
        except StorageError as error:
            refused += str(error).startswith("renamed.nc: ")
    assert refused > 200


@pytest.mark.parametrize("board", [*AWKWARD, "x" * 999, ""])
def test_a_board_name_cannot_steer_the_file_name(tmp_path, board):
    record = Archive(tmp_path).add(chirp(), board=board)
    assert record.path.parent == tmp_path / "records"
    assert record.name.isascii() and record.name.replace("-", "").replace("_", "").isalnum()
    assert len(record.name) < 80
    assert record.board == board


@pytest.mark.parametrize("failing", range(4))
def test_a_disk_that_fills_at_any_step_leaves_only_whole_records(tmp_path, monkeypatch, cli, failing):
    def fsync(descriptor, calls=iter(range(9)), real=os.fsync):  # noqa: B008
        if next(calls) >= failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    archive = Archive(tmp_path)
    stored = [archive.add(chirp())]
    monkeypatch.setattr(os, "fsync", fsync)
    try:
        stored.append(archive.add(chirp()))
    except StorageError as error:
        assert "No space left" in str(error)
    assert all(archive.open(record.name, record.checksum) for record in stored)
    assert cli("archive", "verify", tmp_path).status == 0
    assert not list(tmp_path.rglob("*.partial"))


def test_the_index_is_only_a_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "INDEX_FROM", 2)
    archive = Archive(tmp_path)
    records = [archive.add(replace(chirp(), source="measured"), design=n) for n in (1, 2, 3)]
    entries = archive.find().entries
    assert [entry.name for entry in entries] == archive.names() == [record.name for record in records]
    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "decode_record", None)
        assert archive.find().entries == entries
    cache = tmp_path / index.INDEX_FILE
    cache.write_bytes(cache.read_bytes().replace(b"measured", b"imported"))
    assert archive.find().entries == entries
    records[0].path.unlink()
    records[1].path.write_bytes(b"damaged")
    newest = archive.add(chirp())
    listing = archive.find()
    assert [entry.name for entry in listing.entries] == [records[2].name, newest.name]
    assert [records[1].name in warning for warning in listing.warnings] == [True]
