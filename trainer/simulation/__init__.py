"""Readings with known outages, solved in OpenDSS."""

from trainer.simulation.demand import LoadProfile, add_solar, generate_demand
from trainer.simulation.demand_table import demand_from_table
from trainer.simulation.metering import FIELD_FAULTS, BadData, Metering, measure
from trainer.simulation.random_choices import OutageMix, random_meters, random_outages
from trainer.simulation.result import Simulation, Truth
from trainer.simulation.scenario import CapacitorSwitching, LoadChange, Outage, Scenario, TapChange
from trainer.simulation.solving import simulate
from trainer.simulation.writing import write_meters, write_readings, write_truth

__all__ = [
    "FIELD_FAULTS",
    "BadData",
    "CapacitorSwitching",
    "LoadChange",
    "LoadProfile",
    "Metering",
    "Outage",
    "OutageMix",
    "Scenario",
    "Simulation",
    "TapChange",
    "Truth",
    "add_solar",
    "demand_from_table",
    "generate_demand",
    "measure",
    "random_meters",
    "random_outages",
    "simulate",
    "write_meters",
    "write_readings",
    "write_truth",
]
