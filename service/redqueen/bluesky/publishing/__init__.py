"""Bluesky as a network that drafts are published on."""

from redqueen.bluesky.publishing.network import Bluesky

__all__ = ["Bluesky"]
