"""`hopwatch forget` on a folder that `watch` holds: the one writer has to do it."""

import time
from collections.abc import Collection
from pathlib import Path

from stream_app.local.watching.sources import is_watched
from stream_app.stores.controls import FolderControls

REQUESTS = "forget"
"""The table of the controls whose keys are the ids that are yet to be forgotten."""


def hand_over(folder: Path, ids: Collection[str]) -> bool:
    """Returns True once a running `watch` has forgotten them, and False if none runs."""
    if not is_watched(folder):
        return False
    controls = FolderControls(folder)
    for one in ids:
        controls.put(REQUESTS, one, b"")
    while waiting := controls.read(REQUESTS).keys() & set(ids):
        if not is_watched(folder):
            for one in waiting:
                controls.drop(REQUESTS, one)
            return False
        time.sleep(0.1)
    return True
