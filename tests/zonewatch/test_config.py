from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from zonewatch.bundle import Profile
from zonewatch.config import read_config
from zonewatch.errors import InputError


@dataclass(frozen=True)
class Broker:
    url: str
    ca_file: Path | None = None
    verify: bool = True


@dataclass(frozen=True)
class Settings:
    broker: Broker
    grace_s: float = 1.0
    retries: int = 0
    profile: Profile = Profile.DEFAULT
    keys: tuple[Path, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)


CLEAN = """version = 1
grace_s = 30
retries = 2
profile = "paper"
keys = ["clé.pub"]
names = { MeterA = "x" }
[broker]
url = "mqtt://host"
ca_file = "/etc/ca.pem"
verify = false
"""
BY_HAND = """Version = "1"\r
Grace-S =\xa0"30"\r
RETRIES = 2.0\r
profile = " Paper"\r
keys = 'clé.pub'\r
Names = { MeterA = "x" }\r
[Broker]\r
URL = " mqtt://host "\r
caFile = '/etc/ca.pem'\r
verify = "False"\r
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.toml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "a.toml", Settings)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("text", [CLEAN, BY_HAND], ids=["clean", "by hand"])
def test_a_file_saved_or_typed_in_any_usual_way_gives_the_same_settings(read, tmp_path, text, encoding):
    broker = Broker("mqtt://host", Path("/etc/ca.pem"), False)
    assert read(text, encoding) == Settings(
        broker, 30.0, 2, Profile.PAPER, (tmp_path / "clé.pub",), {"MeterA": "x"}
    )


def test_every_misspelt_key_and_wrong_value_is_named_in_one_run(read):
    with pytest.raises(InputError) as refusal:
        read('grace_s = nan\nretries = 1\nRetries = 2\nprofile = "best"\n[broker]\nurl = "u"\nverfy = true')
    for part in (
        "grace_s must be a finite",
        "retries is set twice",
        "profile must be one of",
        'mean "verify"',
    ):
        assert part in str(refusal.value)
    assert all("a.toml: " in problem for problem in refusal.value.problems)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("version = 2\nnew_key = 1", "format version 2, and this release reads up to 1"),
        ("version = true", "version must be a whole number"),
        ("url = mqtt://user:secret@host", "Put text in quotes"),
        ("url = \u201csecret\u201d", "curly quotes"),
        ('keys = "C:\\Users\\me"', "single quotes"),
        ('keys = "C:\\temp"', "single quotes"),
        ("grace_s = 1,5", "with a point"),
        ("verify = True", "lower case"),
        ("a = " + "[" * 5000, "nested more than 16"),
        ("a = " + "[" * 30 + "]" * 30, "nested more than 16"),
        ("a." * 400_000 + "a = 1", "nested more than 16"),
        ("retries = " + "9" * 5000, "not valid TOML"),
        ("#" * (2 << 20), "over the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_that_cannot_be_used_is_refused_with_advice_and_without_its_secrets(read, text, advice):
    with pytest.raises(InputError, match=advice) as refusal:
        read(text)
    assert "secret@" not in str(refusal.value)


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_config(tmp_path / "none.toml", Settings)
