"""Broadcasters: how their states follow the events, and when their timers fire."""
