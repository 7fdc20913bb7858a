"""Whom each origin reaches, for all of a partition's broadcasters at once: a sparse matrix.

Each broadcaster is a column. A new one makes a small block, and blocks of like size are merged, so
that neither an edit nor a look-up has to pass over the whole.
"""

import asyncio
from typing import NamedTuple

import numpy as np

from redqueen.store.tables import Rows

_SMALL_BLOCK = 10_000  # entries
_LARGEST_BLOCK = 4_000_000


class _Block(NamedTuple):
    origins: Rows  # digests, in order
    columns: Rows
    weights: Rows  # 0 in a column that was removed
    members: set[int]


class Reach:
    """Only one task may change it."""

    def __init__(self) -> None:
        self._blocks: list[_Block] = []
        self._width = 0

    def add(self, column: int, origins: Rows, weights: Rows) -> None:
        """The origins are in order, and the weights above 0."""
        columns = np.full(len(origins), column, np.int32)
        self._blocks.append(_Block(origins, columns, weights, {column}))
        self._width = max(self._width, column + 1)

    def remove(self, column: int) -> None:
        for block in self._blocks:
            if column in block.members:
                block.members.remove(column)
                block.weights[block.columns == column] = 0
        self._blocks = [block for block in self._blocks if block.members]

    async def merge(self) -> None:
        """Afterwards each block is several times the size of the next, or very large."""
        blocks = self._blocks = sorted(self._blocks, key=lambda block: -len(block.origins))
        while len(blocks) > 1:
            first, size = len(blocks) - 1, len(blocks[-1].origins)
            while first and (more := len(blocks[first - 1].origins)) <= max(4 * size, _SMALL_BLOCK):
                if size + more > _LARGEST_BLOCK:
                    break
                first, size = first - 1, size + more
            if first == len(blocks) - 1:
                return
            is_quick = size <= 10 * _SMALL_BLOCK
            parts = blocks[first:]
            blocks[first:] = [
                _merged(parts) if is_quick else await asyncio.to_thread(_merged, parts)
            ]

    def gains(self, origins: Rows, stories: Rows) -> tuple[Rows, Rows]:
        """The columns that so many stories by each origin reach, and their summed weights."""
        gains = np.zeros(self._width)
        for block in self._blocks:
            firsts = block.origins.searchsorted(origins)
            ends = block.origins.searchsorted(origins, "right")
            if len(origins) == 1:  # the usual case, and much quicker
                entries = slice(firsts[0], ends[0])
                columns, weights = block.columns[entries], block.weights[entries] * stories[0]
            else:
                lengths = ends - firsts
                places = (ends - lengths.cumsum()).repeat(lengths)
                places += np.arange(len(places))
                columns, weights = block.columns.take(places), block.weights.take(places)
                weights *= stories.repeat(lengths)
            if len(columns):
                gains += np.bincount(columns, weights, self._width)
        reached = (gains > 0).nonzero()[0]
        return reached, gains[reached]


def _merged(blocks: list[_Block]) -> _Block:
    origins, columns, weights = map(
        np.concatenate, zip(*(block[:3] for block in blocks), strict=True)
    )
    kept = weights.nonzero()[0]
    order = kept[origins[kept].argsort(kind="stable")]
    members = set[int]().union(*(block.members for block in blocks))
    return _Block(origins[order], columns[order], weights[order], members)
