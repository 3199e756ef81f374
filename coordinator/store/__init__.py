"""All that the coordinator keeps, in one SQLite file. Each module holds the SQL of one subject."""
