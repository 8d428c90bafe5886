"""Generates a fleet of any size and its trips for any days, from a trip log or from presets.

`roster` decides which trucks and chargers there are, and gives each truck a driving pattern from `learned` or
`presets`. `driving` turns a pattern into trips that the truck can drive, and `files` writes them.
"""
