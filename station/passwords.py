"""A database's password, taken out of any text that may be shown."""

import re

# As a path, a URL has lost one of its slashes. A password may hold any character, even a space.
_IN_A_URL = re.compile(r"(postgres[\w+]*:[/\\]+[^:/@\s]*:).*@", re.IGNORECASE)
_AS_A_KEY = re.compile(r"""(password\s*=\s*)('(\\.|[^'\\])*'|\S+)""", re.IGNORECASE)


def hidden(text: str) -> str:
    return _AS_A_KEY.sub(r"\1***", _IN_A_URL.sub(r"\1***@", text))
