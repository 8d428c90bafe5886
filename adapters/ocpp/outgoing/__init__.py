"""The calls that the gateway makes to stations."""
