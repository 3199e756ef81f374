"""Circuit models: their tree and their power flow."""
