"""Reading an archive folder, on this machine or at an fsspec URL. It needs no key."""

import hashlib
import re
import tarfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Self

from pydantic import ValidationError

from sensord.errors import DamageError, UsageError
from sensord.matrix.family import Family
from sensord.store.files import ARCHIVE_VERSION, require_known_format, require_known_version
from sensord.store.manifest import BLOCK, Manifest, Window, manifest_name

_NAME = re.compile(r"(\d{12})\.(json|tar)")


def member(name: str, blob: bytes, end_ns: int) -> bytes:
    """A tar member. As in the paper's tools, a tar is just members, with no end marker."""
    info = tarfile.TarInfo(name)
    info.size, info.mtime = len(blob), min(end_ns // 10**9, 8**11 - 1)
    return info.tobuf(tarfile.USTAR_FORMAT) + blob + bytes(-len(blob) % BLOCK)


def missing_between(next_index: int, first_index: int) -> str:
    return f"windows {next_index} to {first_index - 1} are missing"


@dataclass(frozen=True)
class ArchiveFolder:
    location: str

    @classmethod
    def find(cls, location: str) -> Self:
        """The archive at a path or URL, or inside the data folder there."""
        location = location.rstrip("/") if "://" in location else str(Path(location).resolve())
        try:
            for folder in cls(location), cls(f"{location}/archive"):
                if any(map(folder.first_indices, Family)):
                    return folder
        except (ImportError, ValueError) as error:  # fsspec does not know, or lacks, a protocol.
            raise UsageError(f"cannot open {location}: {error}") from None
        raise UsageError(
            f"{location} holds no sensord archive; check the path, "
            "or take other tools' tars in with `sensord import` first"
        )

    def first_indices(self, family: Family) -> list[int]:
        """Of every tar or manifest, so that one without the other is noticed."""
        folder = self.location if family is Family.IPV4 else f"{self.location}/ipv6"
        try:
            if "://" in folder:
                system, path = _fsspec().url_to_fs(folder)
                paths = system.ls(path, detail=False)
            else:
                paths = list(Path(folder).iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []
        matches = (_NAME.fullmatch(Path(path).name) for path in paths)
        return sorted({int(match[1]) for match in matches if match})

    def manifest(self, family: Family, first_index: int) -> Manifest:
        name = manifest_name(family, first_index)
        with self._open(name) as file:
            content = file.read()
        try:
            manifest = Manifest.model_validate_json(content)
        except ValidationError:
            require_known_format(content, name, ARCHIVE_VERSION)
            raise DamageError(f"{name} is damaged") from None
        require_known_version(manifest.format_version, name, ARCHIVE_VERSION)
        if (manifest.family, manifest.first_index) != (family, first_index):
            raise DamageError(f"{name} describes another tar")
        return manifest

    def blob(self, manifest: Manifest, window: Window, *, strict: bool = False) -> bytes:
        """A window's bytes, verified: GraphBLAS may misread a damaged blob, or crash on it.

        `strict` also checks the tar's own header and padding, which other tools rely on.
        """
        with self._open(manifest.tar) as file:
            if window.offset + BLOCK + window.size > file.seek(0, 2):
                raise DamageError(f"{manifest.tar} ends before {window.member} does")
            file.seek(window.offset)
            stored = file.read(window.end_offset - window.offset)
        blob = stored[BLOCK : BLOCK + window.size]
        if hashlib.sha256(blob).hexdigest() != window.sha256:
            raise DamageError(f"{window.member} in {manifest.tar} does not match its digest")
        if strict and stored != member(window.member, blob, window.end_ns):
            raise DamageError(f"the tar header of {window.member} in {manifest.tar} is damaged")
        return blob

    def manifests(
        self, family: Family, first_indices: Iterable[int], damage: list[str]
    ) -> Iterator[Manifest]:
        """The manifests that can be read. The others are added to `damage`."""
        for first_index in first_indices:
            try:
                yield self.manifest(family, first_index)
            except DamageError as error:
                damage.append(str(error))

    def all_manifests(self, family: Family, damage: list[str]) -> Iterator[Manifest]:
        """As `manifests`, and a hole between two of them is damage too."""
        expected = None
        for manifest in self.manifests(family, self.first_indices(family), damage):
            if expected is not None and expected < manifest.first_index:
                damage.append(missing_between(expected, manifest.first_index))
            expected = manifest.next_index
            yield manifest

    def _open(self, name: str) -> BinaryIO:
        try:
            if "://" not in self.location:
                return Path(self.location, name).open("rb")
            system, path = _fsspec().url_to_fs(f"{self.location}/{name}")
            file: BinaryIO = system.open(path, "rb")
            return file
        except FileNotFoundError:
            raise DamageError(f"{name} is missing") from None
        except OSError as error:
            raise DamageError(f"{name} cannot be read: {error.strerror or error}") from None


def _fsspec() -> Any:
    try:
        import fsspec
    except ImportError:
        raise UsageError('URLs need the cluster extra: pip install ".[cluster]"') from None
    return fsspec
