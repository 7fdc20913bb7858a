"""Why a request is refused. Each message is for the user and names the cause."""


class Refusal(Exception):
    status = 400


class NotFound(Refusal):
    status = 404


class WrongState(Refusal):
    status = 409


class Invalid(Refusal):
    status = 422


class Overloaded(Refusal):
    status = 429


def no_broadcaster(broadcaster: str) -> NotFound:
    return NotFound(f"id: no broadcaster {broadcaster!r}; create it first")
