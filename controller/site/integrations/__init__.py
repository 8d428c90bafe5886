"""The sections that say how the outside is reached."""
