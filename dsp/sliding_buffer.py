"""A buffer of the recent past, addressed by position in the whole stream."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class SlidingBuffer:
    """Rows that grow to the right and keep the `keep` columns before the newest addition.

    The time before the stream's start reads as 0, and so does each new column.

    Args:
        rows: The number of rows, usually one for each lead.
        keep: How many columns before the newest addition stay readable.
        dtype: The type of the values.
        end: The stream position at which it begins, which is below 0 for a delayed stream.

    Attributes:
        data: The storage. The stream position `p` is at the column `p - start`. `grow` may
            replace the array or move its contents, so do not hold on to it.
        start: The stream position of the first column of `data`.
        end: The stream position after the newest column.

    Example:
        >>> buffer = SlidingBuffer(rows=1, keep=4)
        >>> column = buffer.grow(3)
        >>> buffer.data[0, column : column + 3] = 7, 8, 9
        >>> buffer.span(-1, 3).tolist()
        [[0.0, 7.0, 8.0, 9.0]]
    """

    __slots__ = ("_keep", "data", "end", "start")

    def __init__(self, rows: int, keep: int, dtype: DTypeLike = np.float32, end: int = 0) -> None:
        self._keep = keep
        self.data: NDArray[Any] = np.zeros((rows, 2 * keep), dtype)
        self.start = end - keep
        self.end = end

    def grow(self, count: int) -> int:
        """Add `count` columns and return the index in `data` of the first."""
        column = self.end - self.start
        if column + count > self.data.shape[1]:
            kept = self.data[:, column - self._keep : column]
            wanted = 2 * self._keep + count
            # Reallocate if it is too small, or far too large after one big push.
            if not self._keep + count <= self.data.shape[1] <= 2 * wanted:
                self.data = np.empty((len(self.data), wanted), self.data.dtype)
            self.data[:, : self._keep] = kept
            self.data[:, self._keep :] = 0
            self.start = self.end - self._keep
            column = self._keep
        self.end += count
        return column

    def span(self, start: int, end: int) -> NDArray[Any]:
        """A view of some columns, which is valid until the next `grow`.

        Args:
            start: The stream position of the first column.
            end: The stream position after the last.

        Raises:
            IndexError: Part of the span is no longer kept, or has not been added yet.
        """
        if start < self.start or end > self.end:
            raise IndexError(f"{start}:{end} is not within {self.start}:{self.end}")
        return self.data[:, start - self.start : end - self.start]
