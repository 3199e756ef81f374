"""Training every substation in a project file, on this machine or on a Dask cluster."""
