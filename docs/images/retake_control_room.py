"""Retake control-room.png from a real broker, agent and coordinator on the sample feeder.

Run it from the project's folder: python -m docs.images.retake_control_room [BUNDLE]
"""

import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.browser import chromium
from tests.support.sample import sample_outage
from tests.support.services import Rig, publish
from trainer.sample.story import BLOWN_FUSE
from zonewatch.clock import HOUR_S

PICTURE = Path(__file__).with_name("control-room.png")
SAMPLE_BUNDLE = Path(__file__).parents[2] / "exported_models" / "sample"
MOMENT_S = BLOWN_FUSE.start_s + 3 * HOUR_S


def retake(bundle_path: Path) -> None:
    with TemporaryDirectory() as folder, closing(Rig(Path(folder), bundle_path)) as rig:
        broker = rig.broker()
        coordinator = rig.coordinator(broker).start()
        rig.agent(broker).start()
        # An interval with a dark meter closes only when the next one's readings come.
        publish([each for each in sample_outage().stream() if each.time_s <= MOMENT_S + HOUR_S], broker)
        coordinator.incidents_through(MOMENT_S)
        with chromium() as browser:
            page = browser.new_page(viewport={"width": 1500, "height": 900})
            page.goto(f"http://{coordinator.address}/")
            page.wait_for_selector(".plot svg")
            page.wait_for_selector(".callout")
            page.screenshot(path=PICTURE)


if __name__ == "__main__":
    retake(Path(sys.argv[1]) if len(sys.argv) > 1 else SAMPLE_BUNDLE)
