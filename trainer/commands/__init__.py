"""One module for each `zonewatch` command."""
