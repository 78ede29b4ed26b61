"""Write a rule file: YAML that an inspector can read."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from station.files.text import replacing

FORMAT = 1
_PREFACE = """\
# A screening rule. Each entry of `features` gives one signal: 1 if the part's value is at_least,
# at_most or one_of what is given, else 0. Find the signals in `table`: K1 is accept, K2 is reject.
"""


def save_rule(values: dict[str, Any], table: Mapping[str, str], path: Path, *inputs: Path) -> None:
    """`values` are the rule's fields. None of the `inputs` is overwritten."""
    features = [
        {
            key: value
            for key, value in signal.items()
            if value not in (None, "", []) and (value or key != "weight_if_0")
        }
        for signal in values.pop("features")
    ]
    title = {"title": text} if (text := values.pop("title")) else {}
    values["errors"] = {
        key: one for key, one in (values["errors"] or {}).items() if one is not None
    }
    head = {"format": FORMAT, **title, "features": features, "accept_at": values.pop("accept_at")}
    rest = {key: value for key, value in values.items() if value}
    with replacing(path, *inputs) as file:
        file.write(_PREFACE)
        yaml.safe_dump(
            head, file, sort_keys=False, allow_unicode=True, default_flow_style=None, width=200
        )
        file.write("table:\n" + "".join(f'  "{row}": {class_}\n' for row, class_ in table.items()))
        if rest:
            yaml.safe_dump(
                rest, file, sort_keys=False, allow_unicode=True, default_flow_style=None, width=200
            )
