import re
from dataclasses import replace
from functools import cache

import pytest

from tests.support.sample import (
    FEEDER_FILE,
    LOADS_FILE,
    METERS_FILE,
    sample_circuit,
    sample_history,
    sample_live,
)
from tests.support.scenes import sample_bundle
from tests.support.services import run_command
from trainer.evaluation.assessment import assess, split_weeks, unseen
from trainer.evaluation.report import render
from trainer.simulation import write_readings
from trainer.training.progress import Progress
from zonewatch.errors import InputError

FILES = "--feeder", FEEDER_FILE, "--meters", METERS_FILE, "--loads", LOADS_FILE


@cache
def assessment():
    return assess(sample_circuit(), sample_bundle(), sample_live(days=14).history, 30, 0, Progress())


def test_large_trial_outages_are_found_and_placed():
    large = [each for each in assessment().trials if each.truth.lost_kw > 60]
    assert len(large) > 5 and all(each.incident for each in large)
    assert sum(each.listed for each in large) >= len(large) - 1


def test_the_map_calls_a_small_unmetered_spur_blind_and_a_metered_trunk_seen():
    reach = {each.branch: each for each in assessment().reach}
    assert reach["s16_s19"].blind and not reach["n6_n21"].blind
    assert reach["n5_n6"].smallest_kw == 0


def test_names_stay_text_in_the_report():
    spot = next(each for each in assessment().reach if each.blind)
    incident = next(each.incident for each in assessment().trials if each.incident)
    odd = replace(incident, candidates=(replace(incident.candidates[0], branch="<script>$x</script>"),))
    page = render(replace(assessment(), quiet_incidents=[odd], reach=[spot]))
    assert "&lt;script&gt;$x" in page and "<script" not in page


def test_the_command_writes_one_page_that_needs_nothing_else(tmp_path, sample_bundle_path):
    write_readings(sample_live(days=7), readings := tmp_path / "new.csv")
    flags = (
        "--history",
        readings,
        "--bundle",
        sample_bundle_path,
        "--outages",
        4,
        "--out",
        tmp_path / "report.html",
    )
    done = run_command("trainer", "evaluate", *FILES, *flags)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") == 2 and "blind spot" in page
    assert not re.search(r'(src|href)="[^#]', page)


def test_a_bundle_is_never_tested_on_its_own_history():
    with pytest.raises(InputError, match="fair test"):
        unseen(sample_bundle(), sample_history())


def test_training_and_testing_share_no_week_and_too_short_a_history_is_refused():
    learnt, tested = split_weeks(sample_history())
    assert (len(learnt.end_s), len(tested.end_s)) == (9 * 168, 3 * 168)
    assert not set(learnt.end_s) & set(tested.end_s)
    with pytest.raises(InputError, match="one week in four"):
        split_weeks(sample_history(29))
