"""Reading binary data in order, never past its end."""

from dataclasses import dataclass

import numpy as np

from blockprec.io.formats.loaded import damaged


@dataclass
class Cursor:
    """A position in a run of bytes."""

    data: bytes | memoryview
    position: int = 0

    @property
    def left(self) -> int:
        """The number of bytes still to come."""
        return len(self.data) - self.position

    def take(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        """A view of the next `count` values."""
        nbytes = np.dtype(dtype).itemsize * count
        if not 0 <= nbytes <= self.left:
            raise damaged(f"a header promises {nbytes} bytes, and {self.left} are left")
        self.position += nbytes
        return np.frombuffer(self.data, dtype, count, self.position - nbytes)

    def integers(self, dtype: str, count: int) -> list[int]:
        """The next few integers."""
        return list(self.take(dtype, count).tolist())
