"""The sizing file, and what it names."""
