import time


def eventually(check, timeout=30.0, interval=0.02):
    """Return the first true result of `check`. A failed assertion in it counts as not yet."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            if result := check():
                return result
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        assert time.monotonic() <= deadline, f"still false after {timeout} s: {check}"
        time.sleep(interval)
