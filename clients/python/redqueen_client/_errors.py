"""What the client raises.

RedQueenError
├── ApiError        the service refused the request
│   └── NotFound
└── Unavailable     no answer, or "try later", after every retry
"""

import json
from http import HTTPStatus

_TRY_LATER = frozenset({408, 429, 502, 503, 504})


class RedQueenError(Exception):
    """The base of every error of this package."""


class ApiError(RedQueenError):
    """The service refused a request; `detail` names the field and the cause."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class NotFound(ApiError):
    """There is no such broadcaster, follower, alert, draft or other item."""


class Unavailable(RedQueenError):
    """The service could not be reached, or asked to be tried later.

    `maybe_applied` is False only when the request certainly changed nothing. `status` is the HTTP
    status, or None if no answer came.
    """

    def __init__(
        self,
        message: str,
        *,
        retry_after: float | None = None,
        maybe_applied: bool = True,
        status: int | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after
        self.maybe_applied = maybe_applied


def refusal(status: int, detail: str, retry_after: str | None = None) -> RedQueenError:
    """The error for an HTTP status, whether it came in a response, a frame or a close code."""
    if status in _TRY_LATER:
        return Unavailable(
            f"{detail} (HTTP {status})",
            retry_after=float(retry_after) if retry_after and retry_after.isdecimal() else None,
            maybe_applied=status != HTTPStatus.TOO_MANY_REQUESTS,
            status=status,
        )
    return (NotFound if status == HTTPStatus.NOT_FOUND else ApiError)(status, detail)


def problem_detail(body: bytes | bytearray, fallback: str) -> str:
    """The `detail` of a problem document; a proxy in the way may send anything else."""
    try:
        return str(json.loads(body)["detail"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return fallback
