"""Failures that the commands report in one line, and the notes that warn."""

import difflib
from collections.abc import Iterable

WARNING = "Warning: "


class InputError(ValueError):
    """A mistake in what the user gave: the message names the cause and the cure."""


class NumericalError(RuntimeError):
    """A computation stopped giving finite or usable numbers."""


class PartError(InputError, NumericalError):
    """A fault in a user's own function or module, which the message names."""


def is_warning(note: str) -> bool:
    """Whether a run's note must be told even to a quiet caller."""
    return note.startswith(WARNING)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one.

    >>> str(unknown("noise", "whte", ["white", "authors"]))
    "unknown noise 'whte': did you mean 'white'?"
    """
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    cure = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}: {cure}")


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run after it had saved its state."""

    def __init__(self, signal_number: int) -> None:
        super().__init__("stopped and saved: the same call goes on from here")
        self.signal_number = signal_number
