import itertools
import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from tests.support.sample import FEEDER_FILE, METERS_FILE, sample_circuit, sample_meters
from trainer.cli import build_app
from trainer.zoning.drawing import draw_zones
from trainer.zoning.survey import describe, survey_zones
from zonewatch.errors import InputError


def zones(feeder, meters, *flags):
    arguments = ["zones", "--feeder", str(feeder), "--meters", str(meters), *map(str, flags)]
    return CliRunner().invoke(build_app(arguments), arguments, catch_exceptions=False).stdout


def iowa(shared_data, case):
    feeder = shared_data / "data/iowa240/circuit/Master.dss"
    return json.loads(zones(feeder, shared_data / "cases" / case / "meters.csv", "--json"))


def test_the_papers_meters_give_five_nested_zones(shared_data):
    found = iowa(shared_data, "paper")["zones"]
    assert len(found) == 5
    for outer, inner in itertools.pairwise(found):
        assert set(inner["branches"]) < set(outer["branches"])
        assert (inner["within"], inner["upstream"]) == (outer["name"], outer["downstream"])


def test_every_meter_on_laterals_and_heads_is_used(shared_data):
    survey = iowa(shared_data, "fine")
    assert survey["unused_meters"] == []
    assert len({zone["downstream"] for zone in survey["zones"]}) == 20
    assert len(survey["head_zones"]) == 9


def test_the_command_prints_zones_sets_and_entropy_and_draws_them(tmp_path):
    text = zones(FEEDER_FILE, METERS_FILE, "--draw", tmp_path / "zones.PNG")
    assert "Phase A: 32 branches in 6 sets; entropy 2.11 of 5.00 bits." in text
    assert "n1_n2, n2_n11, n11_n12, n12_n13" in text
    assert (tmp_path / "zones.PNG").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"\.png"):
        zones(FEEDER_FILE, METERS_FILE, "--draw", tmp_path / "zones.dss")


def test_a_lone_meter_is_reported_and_odd_ids_stay_text():
    feeder = sample_circuit().feeder
    named = {meter.meter_id: meter for meter in sample_meters()}
    meters = [replace(named["m-n12"], meter_id=r"$\oops$ <b>[red]"), named["m-n24"], named["m-n16"]]
    survey = survey_zones(feeder, meters)
    assert "Meter m-n16 is alone on phase B" in describe(survey)
    assert r"A:$\oops$ <b>[red]>m-n24" in describe(survey)
    assert ElementTree.fromstring(draw_zones(feeder, meters, survey, "svg")).tag.endswith("svg")
