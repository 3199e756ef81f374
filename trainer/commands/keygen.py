"""`zonewatch keygen`"""

from pathlib import Path
from typing import Annotated

import typer


def run(out: Annotated[Path, typer.Option(help="For the private key, such as signing.key.")]) -> None:
    """Make an Ed25519 key pair for signing bundles and orders."""
    from zonewatch.signing import write_key_pair

    public = write_key_pair(out)
    print(f"{out} is the private key. Keep it on this machine, with a backup.")
    print(f"{public} is the public key. List it in trusted_keys, on each gateway and on the coordinator.")
