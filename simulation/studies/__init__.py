"""Studies: many scenarios of one depot, each against a baseline."""
