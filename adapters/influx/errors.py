"""What can go wrong with the database."""

from voltyard.controller.errors import VoltyardError


class DatabaseError(VoltyardError):
    """Its text holds no secret."""

    def __init__(
        self, message: str, status: int = 0, said: str = "", *, retry_after_s: float = 0.0, dropped_points: int = 0
    ) -> None:
        """`status` is HTTP's, or 0 if there was no answer. `said` is the server's own wording, shortened.

        `dropped_points` is set where the server has kept a batch but for so many points.
        """
        super().__init__(message)
        self.status, self.said = status, said or message
        self.retry_after_s, self.dropped_points = retry_after_s, dropped_points
