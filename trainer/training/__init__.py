"""From a circuit and its history to a bundle."""
