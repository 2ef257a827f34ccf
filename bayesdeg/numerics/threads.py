"""Work on every core, for kernels that run without the GIL."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORKER = "bayesdeg"


def in_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], cores: int | None = None
) -> list[_Result]:
    """The results in order. After an error or an interruption, items that have not started are dropped."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(cores or usable or 1, len(items), 8)
    # A worker's own work stays with it: the other cores are busy already.
    if count <= 1 or threading.current_thread().name.startswith(_WORKER):
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(count, _WORKER)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
