"""The handlers of the calls that stations make to the gateway."""
