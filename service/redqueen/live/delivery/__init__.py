"""Alerts on their way out, to sockets and webhooks."""
