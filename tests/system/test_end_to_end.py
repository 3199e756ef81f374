"""From a circuit file to located incidents, over a real broker, with the commands that users type."""

import json
from datetime import datetime

import pandas as pd

from tests.support.services import run_command
from tests.support.undisturbed import assert_same_incidents


def test_the_paper_case_over_mqtt_gives_the_same_incidents_as_replay(rig, shared_data):
    case, iowa, runs = shared_data / "cases" / "paper", shared_data / "data" / "iowa240", rig.folder / "runs"
    rig.bundle_path, readings = rig.folder / "bundle", case / "outages-2.csv.gz"
    inputs = (
        "--feeder",
        iowa / "circuit" / "Master.dss",
        "--meters",
        case / "meters.csv",
        "--history",
        case / "history.csv.gz",
    )
    succeed("train", *inputs, "--profile", "paper", "--steps", 60, "--out", rig.bundle_path)
    succeed("replay", "--bundle", rig.bundle_path, "--readings", readings, "--out", runs)
    replayed = [json.loads(line) for line in (runs / "incidents.jsonl").read_text().splitlines()]
    assert replayed

    broker = rig.broker()
    rig.agent(broker).start()
    coordinator = rig.coordinator(broker).start()
    assert "received them all." in succeed(
        "publish", "--readings", readings, "--broker", broker.url, "--wait", 60
    )

    end_s = datetime.fromisoformat(pd.read_csv(runs / "scores.csv").timestamp.iloc[-1]).timestamp()
    assert_same_incidents(coordinator.incidents_through(end_s), replayed)


def succeed(*arguments):
    result = run_command("trainer", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout
