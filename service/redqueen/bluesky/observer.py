"""How the connector tells its user what is going on."""

import logging

log = logging.getLogger(__name__)


class Observer:
    """This one says nothing. Texts may quote a server, so whoever shows them must escape them."""

    def note(self, text: str) -> None:
        """Something worth a line."""

    def progress(self, task: str, done: int, total: int | None) -> None:
        """How far a long task has come."""

    def finished(self) -> None:
        """The long task is over."""


class Logged(Observer):
    def note(self, text: str) -> None:
        log.info("%s", "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text))
