"""The site file's `[schedule]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Text
from voltyard.controller.site.integrations.sources import TripHints


class ScheduleSource(TripHints):
    """Where the daemon fetches the dispatcher's table of coming trips."""

    file: Text | None = None
    """A file that is read again whenever it changes."""
    url: Text | None = None
    """An HTTP or HTTPS address from which the table is fetched. Set either this or `file`."""
    token_file: Text | None = None
    """
    A file that holds a bearer token for `url`. Unset: the environment variable `VOLTYARD_SCHEDULE_TOKEN`, if it is set.
    """
    poll_s: Annotated[float, Field(ge=1, le=86400)] = 60
    """The time between requests to `url`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.url:
            raise ValueError("set file or url, not both")
        if self.url and not self.url.startswith(("http://", "https://")):
            raise ValueError("url must begin with http:// or https://")
        return self
