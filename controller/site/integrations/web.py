"""The site file's `[web]`."""

from voltyard.controller.site.fields import Address, Section, Text


class Web(Section):
    """The operator's web page and its HTTP API."""

    enabled: bool = True
    """Whether the daemon serves the operator's page and its API."""
    listen: Address = "127.0.0.1:8420"
    """The address to listen on, as `"host:port"`. On any address but loopback, reading needs the token too."""
    token_file: Text | None = None
    """
    A file that holds the access token. Unset: the environment variable `VOLTYARD_WEB_TOKEN`, or else the file
    `web-token`, which is created in `storage.directory`.
    """
