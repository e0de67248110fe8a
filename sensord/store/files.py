"""Writing files so that a crash leaves the old content or the new, never a mix."""

import json
import os
from pathlib import Path

from sensord.errors import SensordError

FORMAT_VERSION = 1


def replace(path: Path, content: bytes, mode: int = 0o644) -> None:
    temporary = path.with_name(f".{path.name}.new")
    try:
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        temporary.replace(path)
    except OSError:
        temporary.unlink(missing_ok=True)
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


class NewerFormat(SensordError):
    def __init__(self, what: object, version: int) -> None:
        super().__init__(
            f"{what} has format version {version} and this sensord reads up to {FORMAT_VERSION}; "
            "upgrade sensord (nothing was changed)"
        )


def require_known_format(content: bytes, what: object) -> None:
    """Look at the version alone: the rest of a newer document may have any shape."""
    try:
        version = json.loads(content)["format_version"]
    except (ValueError, KeyError, TypeError):
        return
    require_known_version(version, what)


def require_known_version(version: object, what: object) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NewerFormat(what, version)
