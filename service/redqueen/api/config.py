"""What the `serve` command hands to each worker."""

from dataclasses import dataclass, field
from pathlib import Path

from redqueen.store.database import Location


@dataclass(frozen=True, kw_only=True)
class WorkerOptions:
    """The flags of `serve` that workers need."""

    data_dir: Path
    token: str | None = field(repr=False)
    secret_key: str | None = field(repr=False)
    allow_private_webhooks: bool
    seed: int | None
    json_logs: bool
    public_url: str | None  # with no slash at its end
    token_min_gap: float
    log_bytes: int
    # None means the connector's default.
    bluesky_api_url: str | None
    bluesky_plc_url: str | None
    bluesky_jetstream_urls: tuple[str, ...]
    bluesky_stream_timeout: float | None


@dataclass(frozen=True, kw_only=True)
class Config(WorkerOptions):
    location: Location
