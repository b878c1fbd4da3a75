"""Trying a profile on an analyser, harmlessly, with a transcript that can be sent in and replayed."""

from dataclasses import dataclass
from pathlib import Path

from ddslab.base.errors import InstrumentError
from ddslab.base.progress import Progress, silent
from ddslab.response.response import Response
from ddslab.vna.analyser import Analyser, Connection
from ddslab.vna.profile import Profile
from ddslab.vna.transcript import Recorder, Replay


@dataclass(frozen=True)
class Trial:
    profile: Profile
    response: Response


def try_profile(connection: Connection, transcript: Path, progress: Progress = silent) -> Trial:
    """Capture the sweep that is set, calibrated or not. The transcript is saved whatever happens."""
    recorder = Recorder(connection.transport())
    notes = {"profile": Path(connection.profile).stem if connection.profile else None, "error": "interrupted"}
    recorder.save(transcript, notes)  # Find out now if it cannot be written.
    try:
        with Analyser(connection, recorder) as analyser:
            response = analyser.capture(allow_uncorrected=True, progress=progress)
        notes["error"] = None
    except InstrumentError as error:
        notes["error"] = str(error).removeprefix(f"{recorder.name}: ")
        raise InstrumentError(f"{error}. The transcript is in {transcript}") from None
    finally:
        recorder.save(transcript, notes)
    return Trial(analyser.profile, response)


def replay_trial(transcript: Path, profile: str | Path | None = None) -> Trial:
    """Run the same capture against a transcript, with no analyser."""
    replay = Replay(transcript)
    connection = Connection(str(transcript), profile or Path(replay.profile).name or None)
    with Analyser(connection, replay) as analyser:
        return Trial(analyser.profile, analyser.capture(allow_uncorrected=True))
