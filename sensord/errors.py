"""Failures that a user can act on. Each message names the cause and the cure, in one line."""

EXIT_FAILED = 1
EXIT_USAGE = 2
EXIT_CUT_SHORT = 3


class SensordError(Exception):
    """The work could not be done."""

    exit_status = EXIT_FAILED


class UsageError(SensordError):
    """A setting, argument or question is wrong."""

    exit_status = EXIT_USAGE


class DamageError(SensordError):
    """A capture or a stored window is cut short, altered or gone."""

    exit_status = EXIT_CUT_SHORT


class LimitError(SensordError):
    """The work would pass a limit on span, time or memory."""
