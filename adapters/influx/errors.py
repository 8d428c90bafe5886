"""The database's error. It has a module of its own, so that catching it does not load the InfluxDB client."""

from voltyard.controller.errors import VoltyardError


class DatabaseError(VoltyardError):
    """A request to InfluxDB has failed. The message never contains a secret."""

    def __init__(
        self, message: str, status: int = 0, cause: str = "", *, retry_after_s: float = 0.0, dropped_points: int = 0
    ) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, or 0 if there was no answer."""
        self.cause = cause or message
        """The server's own error message, shortened."""
        self.retry_after_s = retry_after_s
        """How long the server has asked its client to wait."""
        self.dropped_points = dropped_points
        """After a partial write, the number of points that the server did not keep."""
