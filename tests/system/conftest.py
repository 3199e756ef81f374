from contextlib import closing

import pytest

from tests.support.services import Rig
from tests.support.undisturbed import undisturbed_run


@pytest.fixture
def rig(tmp_path, sample_bundle_path):
    with closing(Rig(tmp_path, sample_bundle_path)) as rig:
        yield rig


@pytest.fixture
def undisturbed(sample_bundle_path):
    return undisturbed_run(sample_bundle_path)
