"""A campaign's folder: committing events after their records, and reading both back."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddslab.archive.history import History
from ddslab.archive.record import Record
from ddslab.archive.store import Archive
from ddslab.base.errors import DdslabError, StorageError
from ddslab.campaign.evidence import Evidence, score
from ddslab.campaign.specification_copy import read_copy
from ddslab.campaign.state import Design, Run, State
from ddslab.structure.specification import Specification


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.folder, self.archive = folder, Archive(folder)
        self.state = State()
        self._history = History(folder)
        self._specifications: dict[str, Specification] = {}
        self._scores: dict[tuple[str, str], Evidence] = {}
        self._strangers: set[str] = set()
        self.refresh()

    def refresh(self) -> None:
        """Catch up with what other processes have committed."""
        for number in range(self.state.sequence + 1, max(self._history.numbers(), default=0) + 1):
            self.state.apply(self._history.event(number))

    @property
    def specification(self) -> Specification:
        if self.state.specification not in self._specifications:
            self._specifications[self.state.specification] = read_copy(self.folder, self.state)
        return self._specifications[self.state.specification]

    @contextmanager
    def committing(self) -> Iterator[State]:
        """Hold the lock, with the state up to date. Nothing slow belongs inside."""
        with self._history.lock():
            self.refresh()
            self._adopt_orphans()
            yield self.state

    def commit(self, kind: str, **values: Any) -> None:
        self.state.apply(self._history.append({"kind": kind, **values}))

    def commit_design(self, design: Design) -> Design:
        """Store it under the next number."""
        values = vars(design) | {"number": len(self.state.designs) + 1, "meander": design.meander.as_dict()}
        del values["sequence"]
        self.commit("design", **values)
        return self.state.designs[-1]

    @staticmethod
    def run_attributes(design: Design, digest: str, details: Mapping[str, Any]) -> dict[str, Any]:
        """What a run's record holds, so that its event can be made from it alone."""
        return {"meander": design.meander.as_dict(), "run": {"digest": digest, "details": details}}

    def commit_run(self, record: Record, parents: Sequence[Record] = ()) -> Run:
        records = {each.name: each.checksum for each in (*parents, record)}
        values = {"design": record.design, "source": record.response.source, "board": record.board}
        self.commit("run", record=record.name, records=records, **values, **record.attributes["run"])
        return self.state.runs[-1]

    def _adopt_orphans(self) -> None:
        """Give its event to a run whose process was killed just after storing its record."""
        for name in self.archive.names():
            if name in self.state.records or name in self._strangers:
                continue
            self._strangers.add(name)
            try:
                record = self.archive.open(name)
            except StorageError:
                continue
            if self._is_own_run(record):
                parents = []
                for parent in record.parents:
                    with suppress(StorageError):
                        parents.append(self.archive.open(parent))
                self.commit_run(record, parents)

    def _is_own_run(self, record: Record) -> bool:
        if "run" not in record.attributes or not 1 <= (record.design or 0) <= len(self.state.designs):
            return False
        meander = self.state.designs[(record.design or 0) - 1].meander
        is_new = record.attributes["run"]["digest"] not in {run.digest for run in self.state.counted_runs}
        return is_new and meander == meander.from_dict(record.attributes["meander"])

    def scored(self) -> tuple[list[Evidence], list[str]]:
        """Every run that can be read, set aside or not, and a warning for each that cannot."""
        evidence, warnings, specification = [], [], self.specification
        for run in self.state.runs:
            key = (run.record, self.state.specification)
            try:
                if key not in self._scores:
                    response = self.archive.open(run.record, run.checksum).response
                    self._scores[key] = score(
                        run, self.state.designs[run.design - 1], response, specification
                    )
                evidence.append(replace(self._scores[key], run=run))
            except DdslabError as error:
                warnings.append(f"the {run.source} run of design {run.design} is left out: {error}")
        return evidence, warnings

    def evidence(self) -> list[Evidence]:
        """The runs that count."""
        return [each for each in self.scored()[0] if each.run.set_aside is None]
