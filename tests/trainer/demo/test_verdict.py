import pytest

from trainer.demo.services import DemoError
from trainer.demo.verdict import matching_incident
from trainer.simulation import Outage, Truth

TRUTH = Truth(Outage("spur", 3600, 10800), first_s=7200, last_s=10800, lost_kw=50, customers=9, dark_meters=0)


def incident(hour, *branches):
    return {
        "detected": f"1970-01-01T{hour:02}:00:00+00:00",
        "candidates": [{"branch": name} for name in branches],
    }


def test_the_demo_fails_unless_an_incident_has_both_the_time_and_the_branch():
    wrong = [incident(1, "spur"), incident(2, "trunk"), incident(4, "spur")]
    with pytest.raises(DemoError, match="outage on spur was not found") as error:
        matching_incident(wrong, TRUTH)
    assert error.value.exit_status == 1
    assert matching_incident([*wrong, incident(3, "trunk", "spur")], TRUTH) == incident(3, "trunk", "spur")
