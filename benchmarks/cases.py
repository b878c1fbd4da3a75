"""The specifications that the design benchmarks share."""

from pathlib import Path

from ddslab.base.builtin import find_file

_CHIRP = "linear-chirp"
_VARIANTS = {
    "linear chirp": (_CHIRP, {}),
    "falling delay": ("falling-delay", {}),
    "hump": (
        _CHIRP,
        {'\nswing = "0.5 ns"': '\ntable = "hump.csv"', '"1 GHz", "4 GHz"': '"2 GHz", "4.5 GHz"'},
    ),
}
CASES = tuple(_VARIANTS)


def write_variant(folder: Path, example: str, replacements: dict[str, str]) -> Path:
    text = find_file(example, "data/specs").read_text(encoding="utf-8")
    for old, new in replacements.items():
        assert old in text, old
        text = text.replace(old, new)
    (folder / "spec.toml").write_text(text, encoding="utf-8")
    return folder / "spec.toml"


def write_case(name: str, folder: Path) -> Path:
    """The hump is a parabola, 0.19 ns high, on the linear chirp's stack."""
    rows = "".join(f"{f / 10},{-0.12 * (f / 10 - 3.25) ** 2}\n" for f in range(20, 46))
    (folder / "hump.csv").write_text(f"frequency_ghz,delay_ns\n{rows}", encoding="utf-8")
    return write_variant(folder, *_VARIANTS[name])
