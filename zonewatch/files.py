"""Writing files so that a power cut leaves either the old content or the new."""

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from zonewatch.errors import InputError


def write_file(path: Path, content: bytes, *, mode: int | None = None) -> None:
    """Replace ``path`` by way of a temporary file, a sync and a rename. A ``mode`` overrules the umask."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_beside(path)
    try:
        _write_synced(draft, content, mode or 0o666)
        if mode:
            draft.chmod(mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def write_folder(path: Path, files: Mapping[str, bytes]) -> None:
    """Replace the folder ``path`` with one holding ``files``. No reader sees it half written."""
    path = path.resolve()
    draft, previous = _draft_beside(path), _draft_beside(path)
    draft.mkdir(parents=True)
    try:
        for name, content in files.items():
            _write_synced(draft / name, content, 0o666)
        _sync_folder(draft)
        if path.exists():
            path.rename(previous)
        draft.rename(path)
    finally:
        if previous.exists() and not path.exists():
            previous.rename(path)
        for leftover in (draft, previous):
            shutil.rmtree(leftover, ignore_errors=True)
    _sync_folder(path.parent)


def check_writable(path: Path) -> None:
    """Say now, and not after minutes of work, that ``path`` cannot be written."""
    nearest = next((folder for folder in path.resolve().parents if folder.exists()), path)
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{path}: {nearest} is not a folder that you may write in. Choose another.")


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


def _write_synced(path: Path, content: bytes, mode: int) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(path: Path) -> None:
    if os.name != "posix":  # Windows cannot open a folder, and commits renames itself.
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
