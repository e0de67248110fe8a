"""Templates, which say what the records of NetFlow v9 and IPFIX hold; and reading by them."""

import numpy as np

from sensord.capture.flows.exports import elements, reboots, tables
from sensord.capture.flows.exports.elements import REVERSE, ROLE_OF, VARIABLE
from sensord.capture.flows.exports.state import MOST_VARIABLE_FIELDS, Message, State
from sensord.capture.frames.exports import FIRST_DATA_SET
from sensord.kernels.arrays import Bytes, Records
from sensord.kernels.integers import mixed, u8, u16, u32, u64
from sensord.kernels.jit import inline, kernel

_ROLE_COUNT = len(elements.ROLES)
_INTERFACE_SCOPE, _TEMPLATE_SCOPE = 2, 5  # NetFlow v9 numbers its scope fields apart.


@kernel
def define(
    data: Bytes, at: int, end: int, ipfix: bool, options: bool, message: Message, state: State
) -> bool:
    """Take in a set of templates. Returns whether it is sound."""
    table, head = state.templates[message.exporter], 6 if options else 4
    while at + head <= end and u16(data, at):  # The rest is padding.
        number, fields, scopes = u16(data, at), u16(data, at + 2), 0
        if ipfix and not fields:  # A withdrawal, which RFC 7011 says to ignore over UDP.
            at += 4
            continue
        if options and not ipfix:
            fields, scopes = (fields + u16(data, at + 4)) // 4, fields // 4
        if number < FIRST_DATA_SET:
            return False
        key = tables.key_of(message.source, number)
        place = tables.find(table, key)
        new = place < 0 or reboots.lies_between(table[place], message)
        template = table[tables.claim(table, key, message.arrival)[0]]
        template["name"], template["port"] = name_of(number, ipfix, message), message.port
        reboots.note_use(template, message)
        before, template["is_options"], template["number"] = template["digest"], options, number
        at = _compile(data, at + head, end, fields, scopes, ipfix, template)
        if at < 0:
            _forget(template)
            return False
        state.work[0]["changes"] += new or template["digest"] != before
    return True


@inline
def name_of(number: int, ipfix: bool, message: Message) -> int:
    """IPFIX ties a template to its source port, and NetFlow v9 only to its domain."""
    return tables.key_of(message.source if ipfix else tables.key_of(0, message.domain), number)


@kernel
def find(number: int, ipfix: bool, message: Message, state: State) -> int:
    """The place of the template for a set of records, or -1. The source port's own comes first."""
    table = state.templates[message.exporter]
    place = tables.find(table, tables.key_of(message.source, number))
    if place >= 0 and reboots.lies_between(table[place], message):
        if not message.has_waited:
            _forget(table[place])
        place = -1
    if place >= 0 and not table[place]["port"]:  # An earlier release saved it without these.
        table[place]["name"], table[place]["port"] = name_of(number, ipfix, message), message.port
    if place < 0 and not ipfix:
        place = latest_named(table, name_of(number, ipfix, message))
        if place >= 0 and reboots.lies_between(table[place], message):
            place = -1
    if place >= 0 and not message.has_waited:
        reboots.note_use(table[place], message)
    return place


@kernel
def latest_named(table: Records, name: int) -> int:
    """The place of the template of that name that was used last, or -1."""
    latest = -1
    for at in range(len(table)):
        if table[at]["name"] == name and (latest < 0 or table[at]["used"] > table[latest]["used"]):
            latest = at
    return latest


@inline
def _forget(template: np.void) -> None:
    template["key"] = template["name"] = template["used"] = 0


@inline
def _compile(
    data: Bytes, at: int, end: int, fields: int, scopes: int, ipfix: bool, template: np.void
) -> int:
    """Returns where the field specifiers end, or -1."""
    for role in range(_ROLE_COUNT):
        template["element"][role] = template["size"][role] = 0
    segment = offset = least = digest = template["states_sampling"] = 0
    for field in range(fields):
        if at + 4 > end:
            return -1
        element, size, at = u16(data, at), u16(data, at + 2), at + 4
        if ipfix and element >> 15:
            if at + 4 > end:
                return -1
            reverse = u32(data, at) == elements.REVERSE_ENTERPRISE and element & 0x7FFF < REVERSE
            element, at = element & 0x7FFF | REVERSE if reverse else 0, at + 4
        elif field < scopes:
            element = _of_scope(element)
        elif element >= REVERSE:
            element = _of_vendor(element)
        _give_role(template, element, size, segment, offset)
        digest = mixed(digest + (element << 16 | size))
        if size == VARIABLE:
            if segment == MOST_VARIABLE_FIELDS:
                return -1
            template["segments"][segment], segment, offset, size = offset, segment + 1, -1, 1
        offset, least = offset + size, least + size
    template["segments"][segment], template["variable_fields"] = offset, segment
    template["least"], template["digest"] = least, digest
    return at if 0 < least < VARIABLE else -1


@inline
def _of_vendor(element: int) -> int:
    place = element - elements.FIRST_OF_ASA
    return elements.OF_ASA[place] if 0 <= place < len(elements.OF_ASA) else 0


@inline
def _of_scope(scope: int) -> int:
    if scope == _INTERFACE_SCOPE:
        return elements.INTERFACE_INDEX
    return elements.TEMPLATE_ID if scope == _TEMPLATE_SCOPE else 0


@inline
def _give_role(template: np.void, element: int, size: int, segment: int, offset: int) -> None:
    role, rank = ROLE_OF[element, 0], ROLE_OF[element, 1]
    if role < 0 or not size:
        return
    if role in elements.IPV4_ROLES:
        fits = size == 4
    elif role in elements.IPV6_ROLES:
        fits = size == 16
    else:
        fits = size <= 8 or role == elements.HEADER
    if fits and (not has(template, role) or rank < ROLE_OF[template["element"][role], 1]):
        template["element"][role], template["size"][role] = element, size
        template["segment"][role], template["offset"][role] = segment, offset
        template["states_sampling"] |= role in elements.SAMPLING_ROLES


@inline
def has(template: np.void, role: int) -> bool:
    return template["size"][role] > 0  # type: ignore[no-any-return]


@inline
def measure(data: Bytes, at: int, end: int, template: np.void, work: np.void) -> int:
    """Make the record at `at` the one at hand. Returns where it ends, or -1 if beyond `end`."""
    for segment in range(template["variable_fields"]):
        work["starts"][segment], at = at, at + template["segments"][segment]
        if at >= end or (u8(data, at) == 255 and at + 3 > end):
            return -1
        size, at = (u16(data, at + 1), at + 3) if u8(data, at) == 255 else (u8(data, at), at + 1)
        work["values"][segment], at = at, at + size
    work["starts"][template["variable_fields"]] = at
    at += template["segments"][template["variable_fields"]]
    return at if at <= end else -1


@inline
def place_of(template: np.void, role: int, work: np.void) -> int:
    return work["starts"][template["segment"][role]] + template["offset"][role]  # type: ignore[no-any-return]


@inline
def number(data: Bytes, template: np.void, role: int, work: np.void) -> int:
    """A field of the record at hand, or zero. One of 2^63 or more comes out negative."""
    size = template["size"][role]
    if not size:
        return 0
    at, value = place_of(template, role, work), 0
    if size == 4:
        return u32(data, at)
    if size == 8:
        return u64(data, at)
    for byte in range(size):
        value = value << 8 | u8(data, at + byte)
    return value


@inline
def address(data: Bytes, template: np.void, role: int, work: np.void) -> tuple[int, int]:
    """Its high and low half, or zeros. An IPv4 address is all in the high half."""
    if template["size"][role] != 16:
        return number(data, template, role, work), 0
    at = place_of(template, role, work)
    return u64(data, at), u64(data, at + 8)


@inline
def section(template: np.void, role: int, work: np.void) -> tuple[int, int]:
    """Where a field of any length starts, and its length."""
    if template["size"][role] != VARIABLE:
        return place_of(template, role, work), np.int64(template["size"][role])  # type: ignore[return-value]
    segment = template["segment"][role]
    return work["values"][segment], work["starts"][segment + 1] - work["values"][segment]
