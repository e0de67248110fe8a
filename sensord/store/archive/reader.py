"""Reading an archive folder, on this machine or at an fsspec URL. It needs no key."""

import contextlib
import re
import tarfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from sensord.errors import DamageError, UsageError
from sensord.matrix.links import Links
from sensord.store.archive import sum_files
from sensord.store.archive.manifest import BLOCK, Manifest, Window, manifest_name
from sensord.store.archive.stored_matrix import StoredMatrix
from sensord.store.archive.sum_files import Key, SumManifest
from sensord.store.files import ARCHIVE_VERSION, require_known_format, require_known_version
from sensord.traffic.family import Family

_NAME = re.compile(r"(\d{12})\.(json|tar)")
_SUM_NAME = re.compile(r"(\d{12})-(\d)\.(json|sum)")
# A web server that ignores `Range` sends a whole file. The last such file is kept here, by URL, so
# that it is not fetched again for each window.
_WHOLE: dict[str, bytes] = {}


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
        except ImportError as error:
            raise UsageError(
                f"cannot open {location}: {error}; install fsspec's driver for it, "
                'which for http and https comes with pip install ".[cluster]"'
            ) from None
        except ValueError as error:  # fsspec does not know the protocol.
            raise UsageError(f"cannot open {location}: {error}") from None
        raise UsageError(
            f"{location} holds no sensord archive; check the path, "
            "or take other tools' tars in with `sensord import` first"
        )

    def first_indices(self, family: Family) -> list[int]:
        """The first window of each tar. Tars and manifests both count, so a lone one is noticed."""
        matches = map(_NAME.fullmatch, self._names("" if family is Family.IPV4 else "ipv6"))
        return sorted({int(match[1]) for match in matches if match})

    def sum_keys(self, family: Family, suffix: str = "json") -> list[Key]:
        matches = map(_SUM_NAME.fullmatch, self._names(sum_files.folder_of(family)))
        return sorted(Key(family, int(m[2]), int(m[1])) for m in matches if m and m[3] == suffix)

    def _names(self, folder: str) -> list[str]:
        try:
            if "://" not in self.location:
                return [path.name for path in Path(self.location, folder).iterdir()]
            system, path = _file_system(f"{self.location}/{folder}".rstrip("/"))
            return [Path(name).name for name in system.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def manifest(self, family: Family, first_index: int) -> Manifest:
        name = manifest_name(family, first_index)
        content = self.read(name)
        try:
            manifest = Manifest.model_validate_json(content)
        except ValidationError:
            require_known_format(content, name, ARCHIVE_VERSION)
            raise DamageError(f"{name} is damaged") from None
        require_known_version(manifest.format_version, name, ARCHIVE_VERSION)
        if (manifest.family, manifest.first_index) != (family, first_index):
            raise DamageError(f"{name} describes another tar")
        return manifest

    def window(self, manifest: Manifest, window: Window) -> StoredMatrix:
        return StoredMatrix(
            folder=self,
            file=manifest.tar,
            name=window.member,
            offset=window.offset + BLOCK,
            size=window.size,
            sha256=window.sha256,
            link_count=window.links,
            indices=range(window.index, window.index + 1),
            start_ns=window.start_ns,
            end_ns=window.end_ns,
            window_index=window.index,
        )

    def matrices(self, manifest: Manifest | SumManifest) -> list[StoredMatrix]:
        """The windows of a tar, or the parts of a stored sum. They add up to all of its traffic."""
        if isinstance(manifest, Manifest):
            return [self.window(manifest, window) for window in manifest.windows]
        return [
            StoredMatrix(
                folder=self,
                file=f"{manifest.stem}.sum",
                name=f"the part at byte {part.offset}",
                offset=part.offset,
                size=part.size,
                sha256=part.sha256,
                link_count=part.links,
                indices=range(manifest.first_index, manifest.next_index),
                start_ns=manifest.start_ns,
                end_ns=manifest.end_ns,
            )
            for part in manifest.parts
        ]

    def check_member(self, manifest: Manifest, window: Window) -> None:
        """Check a window, and also the tar's header and padding, which other tools rely on."""
        expected = member(window.member, self.window(manifest, window).blob(), window.end_ns)
        if self.read(manifest.tar, window.offset, window.end_offset) != expected:
            raise DamageError(f"the tar header of {window.member} in {manifest.tar} is damaged")

    def sum_manifest(self, key: Key) -> SumManifest:
        content = self.read(name := f"{sum_files.stem(*key)}.json")
        require_known_format(content, name, ARCHIVE_VERSION)
        with contextlib.suppress(ValidationError):
            if (found := SumManifest.model_validate_json(content)).is_sound(key):
                return found
        raise DamageError(f"{name} is damaged")

    def sum_manifests(self, family: Family, damage: list[str]) -> Iterator[SumManifest]:
        for key in self.sum_keys(family):
            try:
                yield self.sum_manifest(key)
            except DamageError as error:
                damage.append(str(error))

    def sum_parts(self, manifest: SumManifest) -> Iterator[Links]:
        """The parts of a stored sum, read one at a time, in address order."""
        return (part.links() for part in self.matrices(manifest))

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
        """Every manifest that can be read. The others, and any gaps, are added to `damage`."""
        expected = None
        for manifest in self.manifests(family, self.first_indices(family), damage):
            if expected is not None and expected < manifest.first_index:
                damage.append(missing_between(expected, manifest.first_index))
            expected = manifest.next_index
            yield manifest

    def read(self, name: str, first: int = 0, stop: int | None = None) -> bytes:
        """Read a file's bytes from `first` up to `stop`.

        From a URL only those bytes are fetched. Opening it as a file would read far ahead.
        """
        try:
            if "://" not in self.location:
                with Path(self.location, name).open("rb") as file:
                    # Keep within the file, since a foreign manifest can claim any size.
                    size = file.seek(0, 2)
                    file.seek(min(first, size))
                    return file.read(max(0, min(size, stop or size) - first))
            url = f"{self.location}/{name}"
            if stop is None:
                return _fetch(url)
            # The cached copy may be too short, because an open tar grows.
            if len(whole := _WHOLE.get(url, b"")) < stop:
                if len(content := _fetch(url, first, stop)) <= stop - first:
                    return content
                _WHOLE.clear()
                _WHOLE[url] = whole = content
            return whole[first:stop]
        except FileNotFoundError:
            raise DamageError(f"{name} is missing") from None
        except OSError as error:
            raise DamageError(f"{name} cannot be read: {error.strerror or error}") from None


def _fetch(url: str, first: int | None = None, stop: int | None = None) -> bytes:
    system, path = _file_system(url)
    return bytes(system.cat_file(path, start=first, end=stop))


def _file_system(url: str) -> tuple[Any, str]:
    import fsspec  # Imported here, because it is slow to load and local folders do not need it.

    system, path = fsspec.url_to_fs(url)
    return system, path
