import re
from dataclasses import replace
from functools import cache

import numpy as np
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
from trainer.evaluation.reach import bar_between
from trainer.evaluation.report import render
from trainer.evaluation.trials import clear_of
from trainer.evaluation.visibility import USUAL_BAR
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


def test_the_map_follows_the_trials_even_if_all_were_found_or_all_missed():
    weak, strong = [2.0, 2.5, 3.0, 3.5, 4.0], [7.0, 8.0, 9.0, 10.0, 11.0]
    assert (bar_between([], weak), bar_between(strong, []), bar_between(weak, strong)) == (2, 11, 5.5)
    assert bar_between(weak, []) == bar_between([], strong) == bar_between([], weak[:2]) == USUAL_BAR


def test_no_trial_is_credited_with_an_incident_that_the_readings_raise_without_it():
    first, second = [each for each in assessment().trials if each.incident][:2]
    assert clear_of([first.truth.outage, second.truth.outage], [first.incident]) == (second.truth.outage,)


def test_names_stay_text_in_the_report():
    spot = next(each for each in assessment().reach if each.blind)
    incident = next(each.incident for each in assessment().trials if each.incident)
    odd = replace(incident, candidates=(replace(incident.candidates[0], branch="<script>$x</script>"),))
    page = render(replace(assessment(), quiet_incidents=[odd], reach=[spot]))
    assert "&lt;script&gt;$x" in page and "<script" not in page


def test_each_blind_spot_in_the_table_has_its_number_on_the_map():
    page = render(assessment())
    rows = re.findall(r'<tr><td class="text">(\d+)</td><td class="text">(\w+)</td>', page)
    assert "s16_s19" in dict(rows).values()
    assert re.findall(r">(\d+)</text>", page[: page.index("</svg>")]) == [number for number, _ in rows]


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


def test_the_report_repeats_warnings_and_says_when_trials_are_few():
    page = render(replace(assessment(), warnings=("The <alarm> is extrapolated.",)))
    assert len(assessment().trials) == 30
    assert "The &lt;alarm&gt; is extrapolated." in page and "are rough" in page


def test_outages_are_tried_on_readings_that_lose_an_hour_every_day():
    history = sample_live(days=7).history
    gappy = history.select(np.arange(len(history.end_s)) % 24 != 5)
    trials = assess(sample_circuit(), sample_bundle(), gappy, 3, 0, Progress()).trials
    assert len(trials) == 3


def test_readings_in_short_scraps_are_refused():
    history = sample_live(days=7).history
    scraps = history.select(np.arange(len(history.end_s)) % 48 < 36)
    with pytest.raises(InputError, match="more complete history"):
        assess(sample_circuit(), sample_bundle(), scraps, 3, 0, Progress())


def test_a_bundle_is_never_tested_on_its_own_history():
    with pytest.raises(InputError, match="fair test"):
        unseen(sample_bundle(), sample_history())


def test_training_and_testing_share_no_week_and_too_short_a_history_is_refused():
    learnt, tested = split_weeks(sample_history())
    assert (len(learnt.end_s), len(tested.end_s)) == (9 * 168, 3 * 168)
    assert not set(learnt.end_s) & set(tested.end_s)
    with pytest.raises(InputError, match="at least 6 weeks"):
        split_weeks(sample_history(29))
