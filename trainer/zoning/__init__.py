"""Showing a feeder's zones to people and to programs."""
