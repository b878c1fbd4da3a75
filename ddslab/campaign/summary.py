"""Where a fit or a campaign stands."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ddslab.base.units import format_quantity
from ddslab.campaign.advice import what_to_relax
from ddslab.campaign.evidence import Evidence, best_of, strongest
from ddslab.campaign.state import STRENGTH, Design, Run, State
from ddslab.campaign.synthesis import LEAST_RETURN_LOSS
from ddslab.response.response import Source
from ddslab.structure.specification import Specification

Status = Literal["met", "waiting", "not-met"]

NOT_FULL_WAVE = "this result is modelled, not full-wave: confirm it with openEMS before you order a board"


@dataclass(frozen=True)
class RunSummary:
    run: Run
    error: float | None
    return_loss: float | None
    objections: tuple[str, ...] = ()


@dataclass(frozen=True)
class Summary:
    """Of the pending design if there is one, else of the best by the strongest evidence. In SI units."""

    specification: Specification
    status: Status
    design: Design | None
    source: Source | None = None
    """Of `error`, `return_loss` and `swing`, which are None while the design is unevaluated."""
    error: float | None = None
    return_loss: float | None = None
    swing: float | None = None
    """Of the target that the error refers to."""
    runs: tuple[RunSummary, ...] = ()
    advice: str = ""
    """What to do next."""
    warnings: tuple[str, ...] = ()

    @property
    def met_by(self) -> Source | None:
        return self.source if self.status == "met" else None

    def as_json(self) -> dict[str, Any]:
        values: dict[str, Any] = {
            "status": self.status,
            "met_by": self.met_by,
            "design": None,
            "source": self.source,
            "error_s": self.error,
            "predicted_error_s": None,
            "return_loss_db": self.return_loss,
            "swing_s": self.swing,
            "gap_m": None,
            "link_width_m": None,
            "sections": [],
            "runs": [_run_json(each) for each in self.runs],
            "advice": self.advice,
        }
        if self.design:
            meander = self.design.meander
            columns = (
                meander.widths,
                meander.spaces,
                meander.lengths,
                meander.quarter_wave_frequencies,
                meander.couplings,
            )
            keys = ("width_m", "space_m", "length_m", "f0_hz", "coupling")
            values |= {
                "design": self.design.number,
                "predicted_error_s": self.design.predicted_error,
                "gap_m": meander.gap,
                "link_width_m": meander.link_width,
                "sections": [
                    dict(zip(keys, map(float, row), strict=True)) for row in zip(*columns, strict=True)
                ],
            }
        return values


def _run_json(each: RunSummary) -> dict[str, Any]:
    run = each.run
    return {
        "design": run.design,
        "source": run.source,
        "error_s": each.error,
        "return_loss_db": each.return_loss,
        "board": run.board,
        "record": run.record,
        "set_aside": run.set_aside is not None,
        "set_aside_reason": run.set_aside,
        "objections": each.objections,
    }


def mismatch_warnings(specification: Specification, return_loss: float | None) -> list[str]:
    if specification.target.return_loss or return_loss is None or return_loss >= LEAST_RETURN_LOSS:
        return []
    return [
        f"the return loss is only {return_loss:.1f} dB; to hold it to a limit, add return_loss to [delay]"
    ]


def summarise(
    folder: Path,
    specification: Specification,
    state: State,
    scored: Sequence[Evidence],
    warnings: Sequence[str],
) -> Summary:
    """`scored` holds every run that can be read, set aside or not."""
    by_record = {each.run.record: each for each in scored}
    runs = tuple(
        RunSummary(run, each.error, each.return_loss, each.objections)
        if (each := by_record.get(run.record))
        else RunSummary(run, None, None)
        for run in state.runs
    )
    counted = [each for each in scored if each.run.set_aside is None]
    best, notes = best_of(strongest(counted, state.goal_since)), list(warnings)
    if pending := state.pending:
        best = max(
            (each for each in counted if each.design.number == pending.number),
            key=lambda each: each.run.strength,
            default=None,
        )
        status: Status = "waiting"
        advice = _waiting_advice(folder, state, pending)
        notes += [
            f"design {pending.number} breaks {key}" for key in specification.layout.broken_by(pending.meander)
        ]
    elif best is None:
        return Summary(
            specification,
            "waiting",
            None,
            runs=runs,
            advice=f"Get a design: ddslab next {folder}",
            warnings=tuple(notes),
        )
    elif best.met:
        status, advice = "met", _met_advice(folder, best)
    else:
        status, advice = "not-met", _missed_advice(folder, specification, state, best)
    if best is None:
        return Summary(specification, status, pending, runs=runs, advice=advice, warnings=tuple(notes))
    notes += [
        *best.response.warnings,
        *best.delay.warnings,
        *mismatch_warnings(specification, best.return_loss),
    ]
    if best.run.strength < STRENGTH["openems"]:
        notes.append(NOT_FULL_WAVE)
    numbers = (best.error, best.return_loss, best.target.swing)
    return Summary(specification, status, best.design, best.run.source, *numbers, runs, advice, tuple(notes))


def _waiting_advice(folder: Path, state: State, pending: Design) -> str:
    if state.is_outdated(pending):
        return (
            f"There is newer evidence than design {pending.number} rests on. Ask again: ddslab next {folder}"
        )
    expected = ""
    if pending.predicted_error is not None:
        expected = f"The model expects an error of {format_quantity(pending.predicted_error, 'ps', 2)}. "
    if pending.needs >= STRENGTH["measured"]:
        return f"{expected}Build it (ddslab export {folder} -o DIR), then measure and record the board."
    solve = "" if pending.needs > STRENGTH["openems"] else ", or run ddslab design again"
    return f"{expected}Give its response with: ddslab record {folder} FILE{solve}"


def _met_advice(folder: Path, best: Evidence) -> str:
    if best.run.strength >= STRENGTH["measured"]:
        return f"Nothing is left to do. For a page to send: ddslab report {folder} -o report.html"
    if best.run.strength < STRENGTH["openems"]:
        return "To confirm it, run ddslab design again with --fine openems."
    return f"For the board files: ddslab export {folder} -o DIR"


def _missed_advice(folder: Path, specification: Specification, state: State, best: Evidence) -> str:
    go_on = f"ddslab next {folder}" if best.run.strength > STRENGTH["openems"] else "run ddslab design again"
    if best.objections:
        why = "; ".join(best.objections)
        return f"Design {best.design.number} cannot prove the specification: {why}. To go on: {go_on}"
    assert best.error is not None
    restraints = state.options.restraints(specification)
    relax = what_to_relax(specification, restraints, best.design.meander, best.error, best.return_loss)
    if state.stopped:
        return f"The search has ended: {state.stopped}. {relax}"
    return f"The search can go on: {go_on}. Or relax the specification. {relax}"
