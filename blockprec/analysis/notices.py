"""Keeping the log short when one system is solved many times."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from blockprec import solver


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Every solve would repeat the same notes on the right-hand side."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return record.levelno < logging.WARNING or len(seen) > count

    solver.log.addFilter(is_new)
    try:
        yield
    finally:
        solver.log.removeFilter(is_new)
