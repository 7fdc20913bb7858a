"""The Bluesky connector: reads the public network and feeds the service through its public API."""
