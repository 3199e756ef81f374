"""Internal. The workstation tools: read files, train, simulate, replay and evaluate."""
