"""The archive of every bundle seen, so that old reports stay readable and a backup is complete."""

import zlib
from sqlite3 import Connection

from coordinator.store.database import Database
from zonewatch.bundle import MANIFEST_FILE, Bundle
from zonewatch.errors import BundleError


def add(db: Connection, bundle: Bundle) -> None:
    """Archive ``bundle`` without its networks, which only gateways run."""
    files = {name: bundle.read(name) for name in bundle.manifest.files if not name.endswith(".onnx")}
    files[MANIFEST_FILE] = bundle.manifest_json
    customers = sum(load.customers for load in bundle.feeder.loads)
    db.execute(
        "INSERT OR REPLACE INTO bundles VALUES (?, ?, ?)", (bundle.id, bundle.manifest.substation, customers)
    )
    db.executemany(
        "INSERT OR REPLACE INTO bundle_files VALUES (?, ?, ?)",
        [(bundle.id, name, zlib.compress(content, 3)) for name, content in files.items()],
    )


def substations_by_id(db: Connection) -> dict[str, str]:
    """In the order of arrival."""
    return dict(db.execute("SELECT id, substation FROM bundles ORDER BY rowid").fetchall())


def customers_served(db: Connection) -> dict[str, int]:
    """By substation, according to its newest bundle."""
    return dict(db.execute("SELECT substation, customers FROM bundles ORDER BY rowid").fetchall())


def load(database: Database, bundle_id: str) -> Bundle:
    def fetch(name: str) -> bytes:
        with database.read() as db:
            query = "SELECT deflated FROM bundle_files WHERE bundle_id = ? AND name = ?"
            row = db.execute(query, (bundle_id, name)).fetchone()
        try:
            return zlib.decompress(row[0] if row else b"")
        except zlib.error:
            raise BundleError(f"The archive of bundle {bundle_id} lacks {name}.") from None

    return Bundle(fetch(MANIFEST_FILE), fetch, f"bundle {bundle_id}")
