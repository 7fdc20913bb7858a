"""The one error that a backtest raises for bad input."""


class InputError(ValueError):
    """A file or an argument cannot be used. The message names the place and the cause."""


def shown(text: str) -> str:
    """A user's text, quoted and cut short for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
