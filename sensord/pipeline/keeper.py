"""A long-lived child that is started again when it dies."""

import contextlib
import logging
from collections.abc import Sequence

from sensord.errors import SensordError
from sensord.pipeline.child import GONE, Child, killed_from_outside

log = logging.getLogger(__name__)

_FAULTS = 3


class Keeper:
    """The child ends with status 0 once it has been sent anything and its work is done."""

    def __init__(
        self, name: str, entry: str, argument: object, descriptors: Sequence[int] = ()
    ) -> None:
        self._name, self._recipe = name, (entry, argument, descriptors)
        self._child = Child(*self._recipe)
        self._finishing = False
        self._faults = self.restarts = 0

    @property
    def done(self) -> bool:
        return self._child.exit_status == 0

    def check(self) -> None:
        if not (status := self._child.exit_status):
            return
        self._child.end()
        self._faults += not killed_from_outside(status)
        if self._faults >= _FAULTS:
            raise SensordError(f"{self._name} keeps failing; see the log above")
        log.warning("%s ended with status %d; starting it again", self._name, status)
        self.restarts += 1
        self._child = Child(*self._recipe)
        if self._finishing:
            self._finishing = False
            self.finish()

    def finish(self) -> None:
        if not self._finishing:
            self._finishing = True
            with contextlib.suppress(*GONE):
                self._child.connection.send("finish")

    def end(self, patience: float) -> None:
        self.finish()
        self._child.end(patience)
