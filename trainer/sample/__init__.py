"""An invented substation with two feeders, for the demo and for trying things out."""

from pathlib import Path

SAMPLE_FOLDER = Path(__file__).parent
"""Holds Master.dss, meters.csv and loads.csv."""
SAMPLE_TIMEZONE = "-06:00"
"""A fixed offset, so that a gateway without a time-zone database can run the sample's bundle."""
