"""The running service: ingest, timers and alert delivery, made of `core` and `store`."""
