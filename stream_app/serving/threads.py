"""Threads for work that can wait."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor


def yielding_thread(name: str, by: int) -> ThreadPoolExecutor:
    """One thread that the system sets aside for any other, such as the policy service's."""

    def lower() -> None:
        if sys.platform == "linux":  # elsewhere a priority is the whole process's
            own = os.PRIO_PROCESS, threading.get_native_id()
            os.setpriority(*own, os.getpriority(*own) + by)

    return ThreadPoolExecutor(1, name, initializer=lower)
