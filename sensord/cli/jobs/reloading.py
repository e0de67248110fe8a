"""Reading the ranges and the placement from the settings again, on SIGHUP."""

import logging
import signal
from collections.abc import Callable

from sensord.errors import SensordError
from sensord.settings.model import Settings
from sensord.store.folder import DataFolder
from sensord.workspace import change_site

log = logging.getLogger(__name__)


class Reloader:
    """Log rotation sends SIGHUP too, so only what has been edited is applied."""

    def __init__(
        self, folder: DataFolder, settings: Settings, load: Callable[[], Settings]
    ) -> None:
        self._folder, self._load, self._asked = folder, load, False
        self._known = settings.named_prefixes(), settings.placement
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # On a terminal, it stops the run.
            signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_asked", True))

    def tick(self) -> None:
        if not self._asked:
            return
        self._asked = False
        try:
            settings = self._load()
            named, placement = now = settings.named_prefixes(), settings.placement
            if now != self._known:
                named = None if named == self._known[0] else named
                change_site(self._folder, named, None if placement == self._known[1] else placement)
                self._known = now
                log.info("took in the edited ranges and placement; other settings need a restart")
        except SensordError as error:
            log.error("%s; the settings stay as they were", error)
