"""The commands that a new user runs first."""

from pathlib import Path
from typing import Annotated

import typer

from ddslab.base.text import text_table
from ddslab.cli.output import JsonFlag, finish

commands = typer.Typer()


@commands.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("spec.toml"),
    example: Annotated[
        str, typer.Option(help="linear-chirp, buildable-chirp or falling-delay.")
    ] = "linear-chirp",
    as_json: JsonFlag = False,
) -> None:
    """Write a commented specification to start from."""
    from ddslab.workflows.starter import write_starter

    write_starter(file, example)
    finish(as_json, {"file": file}, f"Wrote {file}. Edit it, then run: ddslab design {file} --out FOLDER")


@commands.command()
def doctor(as_json: JsonFlag = False) -> None:
    """Say what is installed, and how to get what is not."""
    from ddslab.workflows.doctor import examine

    findings = examine()
    rows = [(each.name, "found" if each.found else "MISSING", each.detail) for each in findings]
    has_solver = any(each.found for each in findings if each.name == "openEMS")
    finish(
        as_json,
        {"openems": has_solver, "findings": [vars(each) for each in findings]},
        text_table(("part", "state", "detail"), rows),
    )
