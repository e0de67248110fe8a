"""From the real links of one window to what is stored of it."""

import numpy as np

from sensord.matrix.compression import blobs
from sensord.matrix.cryptopan import CryptoPAn
from sensord.matrix.focus_tables import focus_tables
from sensord.matrix.links import Links
from sensord.matrix.ranges import Partition
from sensord.matrix.serialized import Serialized


def build(real: Links, partition: Partition, mapping: CryptoPAn | None) -> Serialized:
    """Anonymize and serialize a window. Only links anonymized elsewhere come without a mapping."""
    stored = translate(real, mapping) if mapping else real
    return Serialized.of(
        blobs.write(stored), blobs.LIBRARY, len(real), focus_tables(real, partition)
    )


def translate(links: Links, mapping: CryptoPAn, *, reveal: bool = False) -> Links:
    """Anonymize links, or reveal them."""
    convert, family = mapping.reveal if reveal else mapping.anonymize, links.family
    src, dst = convert(np.concatenate([links.src, links.dst]), family.bits).reshape(2, -1)
    return Links(family, src, dst, links.packets)
