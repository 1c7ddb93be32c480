"""The blocks of visits that samplers are reading. This decides only the speed, never a value.

One bounded store for the whole process lets a sampler be as small as its checkpoint, and spares
the replay when a server resumes from a checkpoint that it has just sent.
"""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

MOST_BYTES = 2**27


class Recent:
    """Drops the entry that was used longest ago."""

    def __init__(self, most_bytes: int) -> None:
        self._most = most_bytes
        self.clear()

    def clear(self) -> None:
        self._lock, self._bytes = threading.Lock(), 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: object, size: int, *, outdates: Hashable = None) -> None:
        with self._lock:
            for old in key, outdates:
                self._bytes -= self._entries.pop(old, (None, 0))[1]
            self._entries[key] = value, size
            self._bytes += size
            while self._bytes > self._most and len(self._entries) > 1:
                self._bytes -= self._entries.popitem(last=False)[1][1]


BLOCKS = Recent(MOST_BYTES)
if hasattr(os, "register_at_fork"):  # another thread may hold the lock at a fork
    os.register_at_fork(after_in_child=BLOCKS.clear)
