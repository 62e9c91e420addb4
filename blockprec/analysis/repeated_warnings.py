"""Keeping the log short when one system is solved many times."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from blockprec.inner import near_null
from blockprec.solver import api, job

_LOGS = (api.log, job.log, near_null.log)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Every solve would repeat the same notes on the right-hand side and the multigrid."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return len(seen) > count or (
            record.name == api.log.name and record.levelno < logging.WARNING
        )

    for log in _LOGS:
        log.addFilter(is_new)
    try:
        yield
    finally:
        for log in _LOGS:
            log.removeFilter(is_new)
