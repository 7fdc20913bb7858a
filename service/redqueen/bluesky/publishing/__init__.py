"""Bluesky as a network that drafts are published on."""

from redqueen.bluesky.publishing.network import BlueskyNetwork

__all__ = ["BlueskyNetwork"]
