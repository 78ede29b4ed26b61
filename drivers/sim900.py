"""A Stanford Research module reached through a port of a SIM900 mainframe."""

from __future__ import annotations

import re

from drivers.described import Described
from drivers.link import Link

_ESCAPE = "xyZZy"


class BehindMainframe(Described):
    def _select(self) -> str:
        port, line = self.connection.port, self.line
        if line.selected == port:
            return ""
        line.selected = port
        return f'{_ESCAPE}\nCONN {port},"{_ESCAPE}"\n'

    def identify(self) -> str:
        # The escape also ends a connection that a killed process left behind.
        self.line.selected = None
        Link(self.line, self.connection.timeout, "\n", lambda: f"{_ESCAPE}\n").identify(
            re.compile("SIM900")
        )
        return super().identify()
