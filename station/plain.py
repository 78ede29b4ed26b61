"""Results as the plain values of JSON."""

import dataclasses
import json
import math
from collections.abc import Collection, Mapping
from typing import Any


def plain(value: Any) -> Any:
    """A result as the values of JSON, in which what is not finite is null."""
    if dataclasses.is_dataclass(value):
        return {
            f.name.rstrip("_"): plain(getattr(value, f.name)) for f in dataclasses.fields(value)
        }
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def spelled_once(values: Mapping[str, Any], without: Collection[str] = ()) -> str:
    """Return what a file says as text in which neither its layout nor the order of its keys has a part."""
    return json.dumps(
        {k: v for k, v in values.items() if k not in without}, sort_keys=True, default=str
    )
