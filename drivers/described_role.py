"""What the roles of a described instrument share: one element's channel and range."""

from __future__ import annotations

from collections.abc import Sequence

from drivers import spelling
from drivers.described import Described
from drivers.roles import Binding


class Role:
    def __init__(self, instrument: Described, binding: Binding, ranges: Sequence[float] = ()):
        self.instrument, self._span = instrument, binding.range
        self._channel = 1 if binding.channel is None else binding.channel
        top = max(map(abs, binding.range))
        self._range = min((r for r in ranges if r >= top), default=top)

    def fill(self, *templates: str, **values: float) -> list[str]:
        numbers = {key: float(value) for key, value in {"range": self._range, **values}.items()}
        return [spelling.fill(text, channel=self._channel, **numbers) for text in templates if text]
