"""What can go wrong with the database."""

from controller.errors import VoltyardError


class DatabaseError(VoltyardError):
    """Its text holds no secret."""

    def __init__(self, message: str, status: int = 0, said: str = "", retry_after_s: float = 0.0) -> None:
        """`status` is HTTP's, or 0 if there was no answer. `said` is the server's own wording."""
        super().__init__(message)
        self.status, self.said, self.retry_after_s = status, said or message, retry_after_s
