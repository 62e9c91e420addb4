"""Starting and ending sooner, in ways that only the owner of a process may choose."""

import atexit
import gc
import sys
from importlib import util

# SciPy asks NumPy for all its names, which would import these too.
_RARELY_USED = ("f2py", "ma", "polynomial", "testing")


def hasten() -> None:
    gc.set_threshold(200_000)  # imports make many objects, and hardly any garbage
    atexit.register(gc.freeze)  # spares the collections of a process that is about to end
    import numpy as np

    for name in _RARELY_USED:
        spec = None if f"numpy.{name}" in sys.modules else util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(np)[name] = util.module_from_spec(spec)
            spec.loader.exec_module(vars(np)[name])
