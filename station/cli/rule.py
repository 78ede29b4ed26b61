"""`station rule train` and `station rule show`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from station.cli.options import FILE_KEYS
from station.cli.output import print_json, table, warn
from station.files.text import replacing
from station.plain import plain
from station.screening.rule import Rule
from station.screening.rulefile import load_rule
from station.screening.saving import save_rule
from station.screening.wording import error_rows, signal_rows, title


def describe(rule: Rule) -> str:
    text = f"{table([('', 'signal is 1 when', 'weight'), *signal_rows(rule)], '  ')}\nA part is accepted (K1) when its weights add up to {rule.accept_at} or more."
    if rule.errors:
        text += f"\n\nTo expect on new parts, with 95% intervals:\n{table(error_rows(rule), '  ')}"
    return text


def train(options: Namespace) -> int:
    from station.screening.training import train_rule

    keys = (
        "label",
        "good",
        "life",
        "at",
        "early",
        "group",
        "title",
        "features",
        "ignore",
        "signals",
        "logic",
        "thresholds",
        "c12",
        "c21",
        "prior_good",
        "max_escape",
        *FILE_KEYS,
    )
    rule = train_rule(options.sample, **{key: getattr(options, key) for key in keys})
    save_rule(plain(rule), rule.table, options.output, options.sample)
    if options.json:
        print_json(rule.to_json())
    else:
        print(f"{title(rule)}\n{describe(rule)}\n\nWrote {options.output}.")
    warn(*rule.warnings)
    return 0


def show(options: Namespace) -> int:
    rule = load_rule(options.rule)
    if path := options.output or options.html:
        from station.pages.rule import rule_page

        page = rule_page(rule)
        if path == Path("-"):
            print(page)
            return 0
        with replacing(path, options.rule) as file:
            file.write(page)
    if options.json:
        print_json(rule.to_json())
    elif path:
        print(f"Wrote {path}.")
    else:
        rows = [
            (*signals, class_, "accept" if class_ == "K1" else "reject")
            for signals, class_ in rule._possible.items()
        ]
        print(
            f"{title(rule)}\n{describe(rule)}\n\n{table([(*(row[0] for row in signal_rows(rule)), 'class', ''), *rows], '  ')}"
        )
        warn(*rule.warnings)
    return 0
