import time

PATIENCE = 150


def wait_until(condition, seconds=PATIENCE, explain=lambda: ""):
    """The condition's first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s\n{explain()}"
        time.sleep(0.05)
    return result
