import pytest


def fill(disk):
    with (
        (disk / "filler").open("ab", buffering=0) as file,
        pytest.raises(OSError, match="No space"),
    ):
        while True:
            file.write(bytes(4096))
