import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.support.broker"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder with the benchmark cases and circuits, which is not part of the project."""
    if not os.environ.get("ZONEWATCH_DATA"):
        pytest.skip("ZONEWATCH_DATA is not set to the folder with the benchmark cases")
    return Path(os.environ["ZONEWATCH_DATA"]).resolve()


@pytest.fixture(scope="session")
def sample_bundle_path():
    return Path(__file__).parents[1] / "exported_models" / "sample"
