"""What use and rest cost a battery: the exact curves, for the bill and as the source of the planner's."""
