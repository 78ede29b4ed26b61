"""What people type into the record: ids, names, notes and dispositions."""

from station.errors import InputError, did_you_mean

MOST_CHARACTERS, MOST_OF_A_NOTE = 200, 2000
DISPOSITIONS = {
    "retested": "Measured again on a good rack",
    "scrapped": "Scrapped",
    "reworked": "Reworked",
    "returned": "Returned to the supplier",
    "accepted": "Accepted as they are",
}
"""What became of a recall's parts."""


def checked_text(what: str, text: object, most: int = MOST_CHARACTERS) -> str:
    if (
        not isinstance(text, str)
        or len(text) > most
        or any("\ud800" <= c <= "\udfff" or c == "\0" for c in text)
    ):
        raise InputError(f"The {what} must be text of at most {most:,} characters.")
    return text.strip()


def signature(operator: str, note: str) -> tuple[str, str]:
    return checked_text("operator", operator), checked_text("note", note, MOST_OF_A_NOTE)


def checked_disposition(word: str | None) -> str | None:
    if word and word not in DISPOSITIONS:
        raise InputError(f'Unknown disposition "{word[:40]}".{did_you_mean(word, DISPOSITIONS)}')
    return word or None
