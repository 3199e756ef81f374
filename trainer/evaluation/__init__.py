"""How well a feeder is watched, and where more meters would help."""
