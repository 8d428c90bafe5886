"""Models of battery ageing. The bill uses these exact curves, and the planner's linear ones are derived from them.

`trace` records what a battery went through. `depth` and `stress` are the two models, and turn a trace into a share of
the battery's life. `stress` takes its data from `trippe` or from a user's `table`. `model` puts a price on that life.
"""
