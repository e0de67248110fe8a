"""Crypto-PAn, ranges, windows, the hierarchy and the quantities of Table I. No I/O."""
