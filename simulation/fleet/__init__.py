"""Fleets of any size for any days: learned from a trip log, or from presets."""
