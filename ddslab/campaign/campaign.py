"""A campaign hands out designs and takes their responses, whether those need a moment or three weeks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ddslab.archive.history import HISTORY
from ddslab.base.arrays import Floats
from ddslab.base.errors import InputError
from ddslab.base.files import checksum
from ddslab.base.progress import Progress, silent
from ddslab.base.units import format_quantity
from ddslab.campaign.evidence import Evidence, best_of, score, strongest
from ddslab.campaign.intake import as_response
from ddslab.campaign.ledger import Ledger
from ddslab.campaign.options import Fine
from ddslab.campaign.proposal import Proposal, propose
from ddslab.campaign.specification_copy import asks_the_same, is_stored, store_copy
from ddslab.campaign.state import STRENGTH, Design, Run
from ddslab.campaign.summary import Summary, summarise
from ddslab.campaign.synthesis import refuse_hopeless
from ddslab.models.openems.installation import find_openems, has_openems
from ddslab.models.responses import model_response
from ddslab.models.sampling import record_sweep
from ddslab.response.response import SOURCE_LABELS, Source
from ddslab.structure.meander import Meander
from ddslab.structure.specification import Specification
from ddslab.structure.specification_file import load_specification, locate_specification

FineModel = Callable[[Meander, Floats], Any]
"""From a meander and frequencies in hertz, to anything that `Campaign.tell` takes."""

USUAL_MAX_RUNS = 15


class Campaign:
    """The campaign in `folder`. Its whole state is on disk, so it can be opened again at any time.

    With a `specification` (a path or a built-in name) it is started, or goes on toward that one.
    `options` are the fields of `Options`; those left out stay as they were stored.
    """

    def __init__(self, folder: str | Path, specification: str | Path | None = None, **options: Any) -> None:
        self.folder = Path(folder)
        if self.folder.is_file():
            raise InputError(f"{self.folder}: this is a file; a campaign is a folder")
        self.ledger = Ledger(self.folder)
        if specification is None and not self.ledger.state.specification:
            raise InputError(
                f"{self.folder}: no campaign is here; start one with: ddslab design SPEC --out {self.folder}"
            )
        if specification is not None or options:
            self.update(specification, **options)

    @classmethod
    def open(cls, folder: str | Path) -> "Campaign":
        return cls(folder)

    @property
    def specification(self) -> Specification:
        return self.ledger.specification

    def design(self, number: int) -> Design:
        designs = self.ledger.state.designs
        if not 1 <= number <= len(designs):
            raise InputError(f"{self.folder}: there is no design {number}; the last is design {len(designs)}")
        return designs[number - 1]

    def summary(self) -> Summary:
        self.ledger.refresh()
        return summarise(self.folder, self.specification, self.ledger.state, *self.ledger.scored())

    def update(self, specification: str | Path | None = None, **options: Any) -> None:
        """Go on toward another specification, or with other options. Nothing is stored if either is refused."""
        state = self.ledger.state
        files = None if specification is None else locate_specification(specification)
        wanted = load_specification(files) if files else self.specification
        chosen = state.options.updated(options)
        chosen.restraints(wanted)
        changed = not state.specification or not asks_the_same(wanted, self.specification)
        if chosen.method == "aggressive" and (
            wanted.target.largest_swing or (changed and state.counted_runs)
        ):
            raise InputError(
                f"{wanted.path}: aggressive space mapping cannot follow a specification that changes, since it steers "
                "toward the coarse optimum of the first one; add --method predistortion, which reuses every run"
            )
        if changed:
            refuse_hopeless(wanted)
        if not (self.folder / HISTORY).exists() and options.get("fine") == "openems":
            find_openems()
        with self.ledger.committing() as state:
            if files and not is_stored(state, files):
                self.ledger.commit("specification", changed=changed, **store_copy(self.folder, files))
            if chosen != state.options:
                self.ledger.commit("options", options=asdict(chosen))

    def ask(self, progress: Progress = silent) -> Design | None:
        """The next design to evaluate; the same one until it is answered. None if nothing is worth evaluating."""
        while True:
            with self.ledger.committing() as state:
                pending, seen = state.pending, state.sequence
            if pending and not state.is_outdated(pending):
                return pending
            if state.stopped:
                return None
            evidence = self.ledger.evidence()
            draft = self._draft(evidence, progress)
            with self.ledger.committing() as state:
                if state.sequence != seen:
                    continue
                if isinstance(draft, str):
                    self.ledger.commit("stop", reason=draft)
                    return None
                if pending and pending.meander == draft.meander:
                    self.ledger.commit("confirm", design=pending.number)
                    return state.pending
                return self.ledger.commit_design(draft)

    def _draft(self, evidence: Sequence[Evidence], progress: Progress) -> Design | str:
        """The next design, still without its number, or the reason why there is none."""
        state, specification = self.ledger.state, self.specification
        needs = max(
            (each.run.strength for each in strongest(evidence, state.goal_since) if not each.objections),
            default=0,
        )
        given = specification.meander()
        is_known = any(
            d.meander.sections == given.sections
            for d in state.designs
            if d.number in {e.design.number for e in evidence}
        )
        if given.sections and not is_known and not any(d.sequence > state.goal_since for d in state.designs):
            return Design(0, given, "from the specification", "given", needs)
        with threadpool_limits(1):  # The matrices are small, and threads only slow them.
            proposal = propose(specification, state, evidence, progress)
        if not isinstance(proposal, Proposal):
            return proposal.reason
        return Design(
            0, proposal.meander, proposal.note, "step", needs, proposal.predicted_error, proposal.memory
        )

    def tell(
        self, design: Design | int, response: Any, *, source: Source | None = None, board: str | None = None
    ) -> Summary:
        """Store a design's response: a `skrf.Network`, a `Response`, or the path of an S-parameter file.

        A network counts as "callable" and a file as "imported", unless `source` or `board` says otherwise.
        """
        self._store(
            self.design(design if isinstance(design, int) else design.number), response, source, board
        )
        return self.summary()

    def _store(
        self, design: Design, given: Any, source: Source | None = None, board: str | None = None
    ) -> Evidence:
        response, originals = as_response(given, source, board)
        values = (
            np.ascontiguousarray(response.frequency).tobytes() + np.ascontiguousarray(response.s).tobytes()
        )
        digest = checksum(
            next(iter(originals.values()), f"{design.number} {response.source}".encode() + values)
        )
        # What cannot be scored is refused before anything is stored.
        evidence = score(
            Run(design.number, response.source, "", "", digest, board, {}, 0),
            design,
            response,
            self.specification,
        )
        with self.ledger.committing() as state:
            if digest not in {run.digest for run in state.counted_runs}:
                attributes = self.ledger.run_attributes(design, digest, {})
                self.ledger.commit_run(
                    self.ledger.archive.add(
                        response,
                        design=design.number,
                        board=board,
                        attributes=attributes,
                        originals=originals,
                    )
                )
        return evidence

    def run(
        self, fine: Fine | FineModel | None = None, max_runs: int | None = None, progress: Progress = silent
    ) -> Summary:
        """Ask, evaluate and tell, until the specification is met, the search ends or `max_runs` are made."""
        if max_runs is not None and max_runs < 0:
            raise InputError(f"max_runs is {max_runs}; give 0 or more")
        if isinstance(fine, str):
            self.update(fine=fine)
        if max_runs == 0:
            self.ask(progress)
            return self.summary()
        model = fine or self.ledger.state.options.fine or ("openems" if has_openems() else "lines")
        source: Source = model if isinstance(model, str) else "callable"
        if source == "openems":
            find_openems()
        for _ in range(max_runs or USUAL_MAX_RUNS):
            if (design := self._next_for(source, progress)) is None:
                break
            frequency = record_sweep(design.meander, self.specification.target.band)
            if isinstance(model, str):
                response = model_response(
                    design.meander, frequency, model, progress, self.ledger.state.options.fineness
                )
            else:
                response = model(design.meander, frequency)
            error = self._store(design, response, source).error
            progress(
                f"design {design.number}: error {format_quantity(error or np.nan, 'ps', 3)}, {SOURCE_LABELS[source]}",
                None,
            )
        return self.summary()

    def _next_for(self, source: Source, progress: Progress) -> Design | None:
        """The design that this fine model should evaluate now, if it has anything to add."""
        with self.ledger.committing() as state:
            evidence = self.ledger.evidence()
        best = best_of(strongest(evidence, state.goal_since))
        if best and not best.objections and not state.pending and best.run.strength < STRENGTH[source]:
            return best.design  # A stronger model first checks what a weaker one found.
        design = self.ask(progress)
        is_done = design and any(
            each.design.number == design.number and each.run.source == source for each in evidence
        )
        return None if is_done else design

    def set_aside(self, record: str, reason: str) -> Summary:
        """Withdraw a run, named by its record, its board or its number. Nothing is deleted."""
        if not reason.strip():
            raise InputError("give the reason for setting the run aside")
        with self.ledger.committing() as state:
            name = Path(record).name.removesuffix(".nc")
            named = [run for run in state.runs if name == run.record or record == run.board]
            named = named or [run for number, run in enumerate(state.runs, 1) if record == str(number)]
            if not named:
                raise InputError(
                    f'{self.folder}: "{record}" names no run; ddslab status lists their numbers and boards'
                )
            counted = [run for run in named if run.set_aside is None]
            if len(counted) > 1:
                names = ", ".join(run.record for run in counted)
                raise InputError(f'{self.folder}: board "{record}" has several runs; name one of {names}')
            for run in counted:
                self.ledger.commit("set-aside", record=run.record, reason=reason)
        return self.summary()

    def add_design(self, meander: Meander, note: str) -> Design:
        """A variant beside the search's own designs. The same meander twice is one design."""
        if broken := self.specification.layout.broken_by(meander):
            raise InputError(f"{self.folder}: the design breaks {', '.join(broken)}")
        with self.ledger.committing() as state:
            known = next((design for design in state.designs if design.meander == meander), None)
            return known or self.ledger.commit_design(Design(0, meander, note, "variant"))

    def mark_exported(self, numbers: Sequence[int], details: Mapping[str, Any]) -> None:
        """Note that board files of these designs exist, so that a measurement may belong to one of them."""
        with self.ledger.committing():
            self.ledger.commit(
                "export", designs=[self.design(number).number for number in numbers], details=details
            )
