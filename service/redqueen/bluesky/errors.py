"""Failures that the user is told about, each as one sentence."""


class ConnectorError(Exception):
    """The connector cannot go on."""


class Unreachable(ConnectorError):
    """A server gave no answer, or kept refusing for its rate limit."""


class BadAnswer(ConnectorError):
    """A server answered with an error, or with something that cannot be read."""


class Refused(BadAnswer):
    """HTTP 400, which is how Bluesky says that an account is unknown, deactivated or suspended."""
