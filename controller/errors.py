"""The errors that reach a user as one message."""


class VoltyardError(Exception):
    """Something went wrong that the message explains in full."""


class InputError(VoltyardError):
    """Bad input. The message names the file, line or key, and the cause."""


class PlanningError(VoltyardError):
    """The solver gave no plan that can be used."""


class MissingExtraError(VoltyardError):
    """An optional part is not installed."""
