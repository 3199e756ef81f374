"""The errors that zonewatch raises on purpose. Each says where, what, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class ZonewatchError(Exception):
    """Root of all our errors. A command prints one without a traceback and exits with its status."""

    exit_status = 1


class InputError(ZonewatchError):
    """Input that the user must mend. It holds every problem found, one to a line."""

    exit_status = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class CircuitError(InputError):
    """A circuit that cannot be read, solved, or made into a radial tree."""


class BundleError(InputError):
    """A bundle that is incomplete, altered, or from a newer release."""


class MessageError(InputError):
    """An MQTT payload that is malformed or past a limit."""


class MissingExtraError(InputError):
    """A command was run from an install that lacks its libraries."""

    def __init__(self, extra: str, module: str | None) -> None:
        super().__init__(
            f"This command needs the '{extra}' extra ({module} is not installed). "
            f"In the zonewatch folder, run: pip install '.[{extra}]'"
        )


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the closest choice; empty if none is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    closest = get_close_matches(word[:200].casefold(), by_folded, n=1, cutoff=0.5)
    return f' Did you mean "{by_folded[closest[0]]}"?' if closest else ""
