"""Where captures go: a file, a kit to de-embed them with, and a campaign to judge them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ddslab.base.errors import DdslabError, InputError

if TYPE_CHECKING:
    from ddslab.campaign.campaign import Campaign
    from ddslab.campaign.summary import Summary


@dataclass(frozen=True)
class Destination:
    output: Path | None = None
    fixture: str | Path | None = None
    campaign: Path | None = None
    boards: tuple[str, ...] = ()
    design: int | None = None
    lot: str | None = None

    def checked(self) -> Destination:
        """Refuse now what would otherwise fail only after the measuring, and settle which design is meant."""
        if self.output is not None:
            if self.output.is_dir() or self.output.suffix.lower() not in (".s2p", ".ts"):
                raise InputError(
                    f"{self.output}: -o takes a file that ends in .s2p; a session's folder is --session"
                )
            if len(self.boards) > 1:
                raise InputError("-o takes one board; the files of a tray are in the session's folder")
        if not all(board.strip() for board in self.boards):
            raise InputError("a board's name is empty; give --board a name")
        if twice := next((board for board in self.boards if self.boards.count(board) > 1), None):
            raise InputError(
                f'the board "{twice}" is named twice; for repeats, use the repeatability protocol'
            )
        if self.campaign is None:
            if self.design is not None or self.lot is not None:
                raise InputError("--design and --lot need --campaign")
            return self
        if not self.boards:
            raise InputError("--campaign needs --board, the name of what is measured")
        # Settled once, because recording a tray's first board can change which design is the current one.
        return replace(self, design=self.open_campaign().design_for_record(self.design).number)

    def open_campaign(self) -> Campaign:
        from ddslab.campaign.campaign import Campaign  # It loads the models, which a capture does not need.

        assert self.campaign is not None
        return Campaign(self.campaign)

    def record(
        self, file: Path, board: str, fixture: str | Path | None, coupon: Path | None = None
    ) -> Summary:
        """Store a capture in the campaign, and judge it."""
        from ddslab.workflows.record import record_file

        assert self.campaign is not None
        try:
            return record_file(
                self.campaign,
                file,
                fixture=fixture,
                board=board,
                design=self.design,
                lot=self.lot,
                coupon=coupon,
            )
        except DdslabError as error:
            raise type(error)(f"{error}. The capture is safe in {file}") from None
