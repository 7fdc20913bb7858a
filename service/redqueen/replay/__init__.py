"""The replay and the demo, which are clients of the API."""
