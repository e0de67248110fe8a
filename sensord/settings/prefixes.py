"""Lists of prefixes: inline or in text files, as CIDRs, bare addresses or spans."""

import logging
import re
import socket
from collections.abc import Iterable, Iterator

from sensord import text
from sensord.errors import UsageError
from sensord.matrix.family import Family
from sensord.matrix.prefix import Prefix, cover, parse_address, parse_cidr

log = logging.getLogger(__name__)

_COMMENT = re.compile(r"#|//|(?<!\S);")
_AROUND_OPERATOR = re.compile(r"\s*([-–/])\s*|\s+(:)\s*|(?<=\d)(:)\s+")
_SEPARATORS = re.compile(r"""[\s,;"']+""")
_IPV4, _LENGTHS = Family.IPV4, {str(length): length for length in range(33)}
_SPAN = re.compile(r"(.+)[-–](.+)|([\d.]+\.\d+):(\d+\.[\d.]+)")
_LIKE_ADDRESSES = re.compile(r"""[\d\s.,;/–"'-]*|.*:.*""")


def is_file(entry: str) -> bool:
    """An entry names a file if it starts with @, or could not be a list of addresses."""
    return entry.startswith("@") or not _LIKE_ADDRESSES.fullmatch(entry)


def parse(entries: Iterable[str], setting: str, *, whole_nodes: bool) -> list[Prefix]:
    """Read the entries of a setting. `whole_nodes` refuses what the matrices cannot tell apart."""
    prefixes: list[Prefix] = []
    widened: list[str] = []
    for entry in map(str.strip, entries):
        path = text.expand_home(entry.removeprefix("@")) if is_file(entry) else None
        if path and not path.exists():
            raise UsageError(
                f"{setting}: {entry!r} is neither a prefix nor a file; "
                "write a prefix like 192.0.2.0/24, or the path of a list of them"
            )
        lines = text.decode(text.read_file(path, "prefix list")).split("\n") if path else [entry]
        before = len(prefixes)
        for number, line in enumerate(lines, 1):
            if plain := _plain_ipv4(line):
                prefixes.append(plain)
                continue
            try:
                for prefix in _parse_line(line, widened):
                    prefixes.append(prefix.require_whole_nodes() if whole_nodes else prefix)
            except UsageError as error:
                where = f"{path}, line {number}" if path else setting
                raise UsageError(f"{where}: {error}") from None
        if len(prefixes) == before:
            raise UsageError(f"{setting}: {entry!r} holds no prefix; fill it in, or leave it out")
    if widened and not whole_nodes:  # What is excluded is what the operator least wants in a log.
        log.warning(
            "%s: host bits are set in %d of its prefixes, and ignored", setting, len(widened)
        )
    elif widened:
        more = f" (and {len(widened) - 1} more like it)" if len(widened) > 1 else ""
        log.warning("%s: %s%s", setting, widened[0], more)
    return prefixes


def _plain_ipv4(line: str) -> Prefix | None:
    """The quick way through the flawless lines that long lists are made of."""
    host, _, digits = line.partition("/")
    try:
        packed, length = socket.inet_pton(socket.AF_INET, host), _LENGTHS[digits]
    except (OSError, ValueError, KeyError):
        return None
    address = int.from_bytes(packed)
    return None if address & (1 << 32 - length) - 1 else Prefix(_IPV4, address, length)


def _parse_line(line: str, widened: list[str]) -> Iterator[Prefix]:
    line = _COMMENT.split(line, maxsplit=1)[0]
    words = _SEPARATORS.split(_AROUND_OPERATOR.sub(r"\1\2\3", line))
    for word in filter(None, words):
        if "/" not in word and (span := _SPAN.fullmatch(word)):
            (family, first), (other, last) = map(parse_address, filter(None, span.groups()))
            if family is not other or first > last:
                raise UsageError(f"{word!r} is not a span; write the lower address first")
            yield from cover(family, first, last)
        else:
            family, address, length = parse_cidr(word)
            prefix = Prefix.containing(family, address, length)
            if prefix.network != address:
                widened.append(f"{word} has host bits set, and was read as {prefix}")
            yield prefix
