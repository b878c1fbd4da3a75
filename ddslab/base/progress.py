"""How long work tells its caller how far it is."""

from collections.abc import Callable

Progress = Callable[[str, float | None], None]
"""Called with what is going on and the fraction done; with None for a line that is news in itself."""


def silent(activity: str, fraction: float | None) -> None:
    """The `Progress` of a caller who does not watch."""
