"""Failures that the user is told about, each as one sentence."""

from redqueen.core.sources import SourceError


class ConnectorError(SourceError):
    """The connector cannot go on."""


class NoAccount(ConnectorError):
    problem = "no_account"


class NoFollowers(ConnectorError):
    problem = "no_followers"


class WrongStream(ConnectorError):
    problem = "wrong_stream"


class Unreachable(ConnectorError):
    """A server gave no answer, or kept refusing for its rate limit."""

    problem = "unreachable"


class BadAnswer(ConnectorError):
    """A server answered with an error, or with something that cannot be read."""

    problem = "unreachable"


class Refused(BadAnswer):
    """HTTP 400, which is how Bluesky says that an account is unknown, deactivated or suspended."""


def inactive(handle: str) -> NoAccount:
    return NoAccount(f"{handle} is unknown, deactivated or suspended.")


def no_followers(handle: str) -> NoFollowers:
    return NoFollowers(f"{handle} has no followers, so no feed to watch.")
