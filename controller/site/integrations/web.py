"""The site file's `[web]`."""

from voltyard.controller.site.fields import Address, Section, Text


class Web(Section):
    enabled: bool = True
    """Whether the daemon serves the operator's page and its API."""
    listen: Address = "127.0.0.1:8420"
    """As `"host:port"`. Away from loopback, reading needs the token too."""
    token_file: Text | None = None
    """A file that holds the token. Unset: `VOLTYARD_WEB_TOKEN`, else `web-token` is made in `storage.directory`."""
