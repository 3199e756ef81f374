"""The words for a last gasp and for power restored, in an export's event column."""

from trainer.inputs.tables import name_key

_POWERED = {
    **dict.fromkeys(
        ("lastgasp", "down", "powerdown", "poweroff", "powerfail", "powerfailure", "outage"), False
    ),
    **dict.fromkeys(("restored", "restoration", "powerrestored", "up", "powerup", "poweron"), True),
}


def event_power(text: str) -> bool | None:
    """Whether the meter has power after this event; None for an event that is about something else."""
    return _POWERED.get(name_key(text))
