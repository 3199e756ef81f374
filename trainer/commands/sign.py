"""`zonewatch sign`"""

from pathlib import Path
from typing import Annotated

import typer

from trainer.commands import broker_options as flags


def run(bundle: Annotated[Path, typer.Option(help="The folder to sign.")], key: flags.SigningKey) -> None:
    """Sign a bundle that will be copied to a gateway. `zonewatch deploy` signs by itself."""
    from zonewatch.bundle import SIGNATURE_FILE, load_bundle
    from zonewatch.files import write_file
    from zonewatch.signing import read_private_key, sign_bundle

    loaded = load_bundle(bundle)
    write_file(bundle / SIGNATURE_FILE, sign_bundle(read_private_key(key), loaded))
    print(f"Signed bundle {loaded.id} for {loaded.manifest.substation}: {bundle / SIGNATURE_FILE}")
