"""What the `serve` command hands to each worker."""

from dataclasses import dataclass

from redqueen.store.database import Location


@dataclass(frozen=True)
class Config:
    location: Location
    token: str | None
    allow_private_webhooks: bool
    seed: int | None
    json_logs: bool
