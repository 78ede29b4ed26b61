"""The rack file's declared `contours`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from contours.circuit.components import Declared
from station.errors import InputError, did_you_mean
from station.files.shapes import Json, Mistakes, complete
from station.rackfile.elements import Elements
from station.rackfile.laws import build_law
from station.rackfile.model import Instrument, Query


def _error_rates(
    entry: Json, covers: tuple[str, ...], elements: Elements, folder: Path
) -> tuple[float, float]:
    """α and β, from whichever form the entry gives. Raises ValueError with the cause."""
    given = entry.keys() - {"covers", "duration", "call", "query"}
    if given == {"alpha", "beta"}:
        alpha, beta = entry["alpha"], entry["beta"]
    elif given == {"A", "B"}:
        if len(covers) != 1 or covers[0] in elements.mtbf:
            raise ValueError(
                "A and B are for a contour that covers one element with a fixed prior. Give alpha and beta."
            )
        prior = elements.made[covers[0]].prior
        if entry["B"] > prior:
            raise ValueError(
                f'B ({entry["B"]:g}) cannot exceed the prior of "{covers[0]}" ({prior:g}): it is the chance of a fault that passes.'
            )
        alpha, beta = entry["A"] / (1 - prior), entry["B"] / prior
    elif given - {"acceptance"} == {"parameter", "error", "tolerance"}:
        from contours.risk.check import risk

        try:
            parameter, error = (build_law(entry[key], folder) for key in ("parameter", "error"))
        except (ValueError, InputError) as cause:
            raise ValueError(f"{cause}".removesuffix(".") + ".") from None
        found = risk(
            parameter, error, entry["tolerance"], entry.get("acceptance") or entry["tolerance"]
        )
        if found.alpha is None or found.beta is None:
            raise ValueError("by its law, the parameter is always inside the tolerance, or never.")
        alpha, beta = found.alpha, found.beta
    else:
        raise ValueError(
            "give alpha and beta, or A and B, or the laws: parameter, error and tolerance."
        )
    if alpha + beta >= 1:
        raise ValueError(
            f"with alpha = {alpha:g} and beta = {beta:g}, a faulty element passes as often as a good one, or more."
        )
    return alpha, beta


def build_contours(
    entries: Json,
    elements: Elements,
    declared_instruments: Json,
    instruments: Mapping[str, Instrument],
    mistakes: Mistakes,
) -> tuple[tuple[Declared, ...], dict[str, Query | str]]:
    contours = []
    checks: dict[str, Query | str] = {}
    for name, entry in entries.items():
        where = ("contours", name)
        if not complete(entry):
            continue
        if ("call" in entry) == ("query" in entry):
            mistakes.add(where, 'give either "call" or "query".')
        elif "call" in entry:
            checks[name] = entry["call"]
        else:
            query = checks[name] = Query(**entry["query"])
            if query.instrument not in declared_instruments:
                mistakes.add(
                    (*where, "query"),
                    f'no instrument is called "{query.instrument}".{did_you_mean(query.instrument, declared_instruments)}',
                )
            elif query.instrument in instruments and instruments[query.instrument].is_modbus:
                mistakes.add((*where, "query"), "a Modbus module takes no text commands.")
        covers = tuple(
            dict.fromkeys(
                member for item in entry["covers"] for member in elements.groups.get(item, [item])
            )
        )
        unknown = [item for item in covers if item not in elements.made]
        for item in unknown if elements.whole else ():
            mistakes.add(
                (*where, "covers"),
                f'no element is called "{item}".{did_you_mean(item, elements.made)}',
            )
        try:
            if not unknown:
                contours.append(
                    Declared(
                        name,
                        covers,
                        *_error_rates(entry, covers, elements, Path(mistakes.place).parent),
                        entry.get("duration", Declared.seconds),
                    )
                )
        except ValueError as error:
            mistakes.add(where, str(error))
    return tuple(contours), checks
