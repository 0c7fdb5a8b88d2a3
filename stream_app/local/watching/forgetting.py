"""`hopwatch forget` on a folder that `watch` holds: the one writer has to do it."""

import time
from collections.abc import Collection
from pathlib import Path

from stream_app.local.watching.sources import is_watched
from stream_app.serving.blocking.blocks import Blocks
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
    while controls.read(REQUESTS).keys() & set(ids):
        if not is_watched(folder):
            return False
        time.sleep(0.1)
    controls.scrub()  # `watch` may not have come to it yet
    return True


def forget_in_controls(folder: Path, ids: Collection[str]) -> None:
    """The last step, since it ends the requests."""
    controls = FolderControls(folder)
    Blocks(controls).forget(ids)
    for one in controls.read(REQUESTS).keys() & set(ids):
        controls.drop(REQUESTS, one)
    controls.scrub()
