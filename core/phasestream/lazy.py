"""Package exports that are imported on first use, so that a client loads no compiler."""

import contextlib
import gc
import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence


@contextlib.contextmanager
def collections_paused() -> Iterator[None]:
    """For work that makes many objects and frees few, as importing and compiling do."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def lazy_exports(package: str, modules: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """A module-level `__getattr__`, given the names that each submodule exports."""
    homes = {name: module for module, names in modules.items() for name in names}

    def export(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with collections_paused():
            return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return export
