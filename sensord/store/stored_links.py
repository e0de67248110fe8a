"""What a window in a tar, a part of a stored sum and the journal's open window have in common."""

from typing import Protocol

from sensord.matrix.links import Links


class StoredLinks(Protocol):
    """A piece of stored traffic. Its links are read only when they are asked for."""

    @property
    def indices(self) -> range:
        """Of the base windows whose traffic it holds, whole or in part."""

    @property
    def start_ns(self) -> int: ...

    @property
    def end_ns(self) -> int: ...

    def links(self) -> Links:
        """Sorted by source, then destination. Raises `DamageError` if they cannot be read."""
