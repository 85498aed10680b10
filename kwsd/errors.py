"""The one exception that kwsd raises for a problem its user can fix."""


class KwsdError(Exception):
    """Bad input or a bad environment. The message names the cause and the cure."""
