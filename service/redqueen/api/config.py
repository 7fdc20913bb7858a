"""What the `serve` command hands to each worker."""

import os
from dataclasses import dataclass

import msgspec

from redqueen.store.database import Location

_VARIABLE = "_REDQUEEN_WORKER_CONFIG"


@dataclass(frozen=True)
class Config:
    location: Location
    token: str | None = None
    allow_private_webhooks: bool = False
    seed: int | None = None
    json_logs: bool = False
    supervisor: int | None = None  # the process to follow into death

    def hand_to_workers(self) -> None:
        os.environ[_VARIABLE] = msgspec.json.encode(self).decode()

    @staticmethod
    def handed_over() -> "Config":
        return msgspec.json.decode(os.environ[_VARIABLE], type=Config)
