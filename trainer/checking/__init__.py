"""`zonewatch check`: all that is wrong, or looks wrong, with the files for one substation."""
