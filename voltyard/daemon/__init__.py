"""The processes that keep running: the controller's daemon with its services, and the gateway."""
