"""Training the default profile."""
