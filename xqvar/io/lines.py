"""Single lines of a block of text, without splitting all of it."""

from functools import cached_property

import numpy as np

from xqvar.io.dialect import PADDING


class Lines:
    """The lines of a block as pandas counts them. They are found only if they are asked for."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.codes = np.frombuffer(content, np.uint8)

    @cached_property
    def _is_end(self) -> np.ndarray:
        is_end = self.codes == ord("\n")
        if b"\r" in self.content:
            is_end[:-1] |= (self.codes[:-1] == ord("\r")) > is_end[1:]
        is_end[-1] = True
        return is_end

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.concatenate([[0], np.flatnonzero(self._is_end) + 1])

    def __len__(self) -> int:
        return int(np.count_nonzero(self._is_end))

    def __getitem__(self, index: int) -> bytes:
        return self.at(np.array([index]))[0]

    def at(self, indexes: np.ndarray) -> list[bytes]:
        """These lines, without their ends."""
        spans = zip(self._starts[indexes].tolist(), self._starts[indexes + 1].tolist(), strict=True)
        return [self.content[start:stop].rstrip(b"\r\n") for start, stop in spans]

    def are_bare(self, indexes: np.ndarray) -> np.ndarray:
        """Whether each of these lines has nothing at all."""
        first = self.codes[self._starts[indexes]]
        return (first == ord("\n")) | (first == ord("\r"))

    def empty(self, indexes: np.ndarray) -> np.ndarray:
        """Those of these lines that have only spaces and delimiters."""
        if not indexes.size:
            return indexes
        padding = PADDING.encode()
        is_empty = self.are_bare(indexes)
        padded = np.flatnonzero(np.isin(self.codes[self._starts[indexes]], list(padding)))
        is_empty[padded] = [not line.strip(padding) for line in self.at(indexes[padded])]
        return indexes[is_empty]
