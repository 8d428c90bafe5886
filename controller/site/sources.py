"""How the site file says where a user's own file is, and settles what is ambiguous in it."""

from controller.site.fields import Section


class TripHints(Section):
    """For a table of trips whose layout cannot be inferred."""
