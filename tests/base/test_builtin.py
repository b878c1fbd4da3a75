import pytest

from ddslab.base import builtin
from ddslab.base.builtin import builtin_names, find_file
from ddslab.base.errors import InputError


@pytest.fixture(params=["ddslab/builtin/instruments", "instruments"], ids=["wheel", "checkout"])
def instruments(request, tmp_path, monkeypatch):
    monkeypatch.setattr(builtin, "_PACKAGE", tmp_path / "ddslab")
    folder = tmp_path / request.param
    folder.mkdir(parents=True)
    for name in ("znb.toml", "pna.toml", "README.md"):
        (folder / name).touch()
    return folder


def test_a_name_finds_the_built_in_file_unless_the_user_has_one(instruments, tmp_path):
    assert builtin_names("instruments") == ["pna", "znb"]
    assert find_file("PNA", "instruments", tmp_path) == instruments / "pna.toml"
    (tmp_path / "pna").touch()
    assert find_file("pna", "instruments", tmp_path) == tmp_path / "pna"


@pytest.mark.parametrize("name", ["ena", ".", "a\0b", "x" * 5000], ids=["unknown", "folder", "nul", "long"])
def test_anything_else_lists_the_names(instruments, tmp_path, name):
    with pytest.raises(InputError, match="the built-in names are pna, znb"):
        find_file(name, "instruments", tmp_path)
