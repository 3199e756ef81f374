"""Reading a TOML configuration file into a dataclass."""

import tomllib
from pathlib import Path
from typing import TypeVar

from zonewatch.errors import InputError
from zonewatch.records import from_plain

T = TypeVar("T")


def read_config(path: Path, kind: type[T]) -> T:
    """Parse ``path`` as ``kind``, naming every misspelt key and wrong value."""
    try:
        return from_plain(kind, tomllib.loads(path.read_text("utf-8-sig")), allow_unknown=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
