"""Users, their passwords and their tokens. Only hashes are stored."""

import hashlib
import hmac
import re
import secrets
from dataclasses import dataclass
from enum import StrEnum
from sqlite3 import Connection

from coordinator.store.audit import SYSTEM
from zonewatch.errors import InputError

MIN_PASSWORD_LENGTH = 10
MAX_PASSWORD_LENGTH = 1024
_SCRYPT_COST = (2**14, 8, 5)
"""n, r and p: 16 MiB and a fifth of a second for each guess. A stored hash names its own cost."""
_NAME = re.compile(r"\w[\w.@-]{0,63}")


class UserRole(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


@dataclass(frozen=True)
class User:
    name: str
    role: UserRole


LOCAL_USER = User("local", UserRole.OPERATOR)
"""Whoever reaches a loopback coordinator that has no users."""


def hash_password(password: str) -> str:
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise InputError(
            f"A password must have from {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters."
        )
    salt = secrets.token_hex(16)
    return "$".join(["scrypt", *map(str, _SCRYPT_COST), salt, _scrypt(password, salt, *_SCRYPT_COST)])


def password_matches(password: str, password_hash: str | None) -> bool:
    """Without a hash it takes as long, so that timing does not tell which names exist."""
    if password_hash is None:
        _scrypt(password, "", *_SCRYPT_COST)
        return False
    _, n, r, p, salt, expected = password_hash.split("$")
    return hmac.compare_digest(_scrypt(password, salt, int(n), int(r), int(p)), expected)


def put(db: Connection, user: User, password_hash: str | None) -> None:
    """Add or replace a user. Any earlier sessions and tokens end."""
    if not _NAME.fullmatch(user.name) or user.name.casefold() in (SYSTEM, LOCAL_USER.name):
        raise InputError(
            f"{user.name[:80]!r} cannot be a user's name. Use up to 64 letters, digits, "
            f"'.', '@', '_' or '-', other than {SYSTEM} and {LOCAL_USER.name}."
        )
    remove(db, user.name)
    db.execute("INSERT INTO users VALUES (?, ?, ?)", (user.name, user.role, password_hash))


def remove(db: Connection, name: str) -> None:
    db.execute("DELETE FROM tokens WHERE user = ?", (name,))
    db.execute("DELETE FROM users WHERE name = ?", (name,))


def everyone(db: Connection) -> list[User]:
    return [
        User(name, UserRole(role)) for name, role in db.execute("SELECT name, role FROM users ORDER BY 1")
    ]


def any_exist(db: Connection) -> bool:
    return db.execute("SELECT 1 FROM users").fetchone() is not None


def password_hash_of(db: Connection, name: str) -> str | None:
    row = db.execute("SELECT password_hash FROM users WHERE name = ?", (name,)).fetchone()
    return row[0] if row else None


def issue_token(db: Connection, name: str, expires_s: float | None = None) -> str:
    token = f"zw_{secrets.token_urlsafe(32)}"
    db.execute("INSERT INTO tokens VALUES (?, ?, ?)", (_token_hash(token), name, expires_s))
    return token


def holder_of(db: Connection, token: str, now_s: float) -> tuple[User, float | None] | None:
    """The user whose valid token this is, and when it expires."""
    row = db.execute(
        """SELECT name, role, expires_s FROM tokens JOIN users ON name = user
           WHERE hash = ? AND (expires_s IS NULL OR expires_s > ?)""",
        (_token_hash(token), now_s),
    ).fetchone()
    return (User(row[0], UserRole(row[1])), row[2]) if row else None


def extend_session(db: Connection, token: str, expires_s: float) -> None:
    db.execute("UPDATE tokens SET expires_s = ? WHERE hash = ?", (expires_s, _token_hash(token)))


def end_sessions(db: Connection, now_s: float, token: str = "") -> None:
    """Forget expired sessions and the one of ``token``. A program's token never expires, and stays."""
    query = "DELETE FROM tokens WHERE expires_s <= ? OR (hash = ? AND expires_s IS NOT NULL)"
    db.execute(query, (now_s, _token_hash(token)))


def _token_hash(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def _scrypt(password: str, salt: str, n: int, r: int, p: int) -> str:
    return hashlib.scrypt(password.encode(errors="replace"), salt=salt.encode(), n=n, r=r, p=p).hex()
