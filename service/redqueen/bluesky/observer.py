"""How the connector tells its user what is going on."""

from redqueen_client import Alert


class Observer:
    """This one says nothing. Texts may quote a server, so whoever shows them must escape them."""

    def note(self, text: str) -> None:
        """Something worth a line."""

    def progress(self, task: str, done: int, total: int | None) -> None:
        """How far a long task has come."""

    def finished(self) -> None:
        """The long task is over."""

    def alert(self, handle: str, alert: Alert) -> None:
        """It is time for `handle` to post."""
