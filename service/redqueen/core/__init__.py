"""The posting rule. No I/O: time (Unix seconds) and randomness are arguments."""
