"""Whether a name that nothing uses was probably meant for something that is missing."""

import re
import unicodedata
from collections.abc import Iterable

__all__: list[str] = []

_BRACKETED = re.compile(r"(.*\S)\s*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]")
_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+|\d+")
_VAGUE = frozenset(["code", "id", "type", "name", "number", "no", "of", "the", "in", "loc"])
"""Words that say nothing of what a column is about."""


def split_units(heading: str) -> tuple[str, str | None]:
    """The name in a heading such as "gust (m/s)", and what its brackets hold."""
    match = _BRACKETED.fullmatch(heading)
    return (match[1], match[2]) if match else (heading, None)


def plain(heading: str) -> str:
    """A heading without its case, punctuation or brackets, for comparing."""
    return re.sub(r"[\W_]+", "", split_units(heading.strip())[0]).casefold()


def words(name: str) -> list[str]:
    """The words of a name in lower case, without its brackets: "BuildingTIV (€)" has two."""
    text = unicodedata.normalize("NFKD", split_units(name.strip())[0])
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return [word.casefold() for word in _WORD.findall(text)]


def resembles(found: str, wanted: str) -> bool:
    """Whether a name that was `found` could be a person's way of writing the one `wanted`.

    It may be misspelt or plural, have more words (`vmax_kt` for `vmax`), have them in another
    order, lack a vague one (`Occupancy` for `OccupancyCode`), or shorten them (`Bldg TIV`).
    """
    if misspelt(found, wanted):
        return True
    ours, theirs = words(found), words(wanted)
    telling = [word for word in theirs if word not in _VAGUE] or theirs
    joined = "".join(theirs)
    if len(joined) > 4 and joined in "".join(ours):
        return True
    return bool(telling) and all(any(_stands_for(a, b) for a in ours) for b in telling)


def misspelt(found: str, wanted: str) -> bool:
    """Whether two names differ only by a slip of the hand, or by two slips if they are long."""
    ours, theirs = plain(found), plain(wanted)
    allowed = (len(theirs) > 3) + (min(len(ours), len(theirs)) > 8)
    return (
        bool(ours) and abs(len(ours) - len(theirs)) <= allowed and _slips(ours, theirs) <= allowed
    )


def lookalikes(unused: Iterable[str], wanted: Iterable[str]) -> dict[str, str]:
    """Each of the `unused` names that resembles one of those `wanted`, with the first such."""
    names = list(wanted)
    pairs = ((each, next((n for n in names if resembles(each, n)), None)) for each in unused)
    return {each: name for each, name in pairs if name is not None}


def _stands_for(word: str, whole: str) -> bool:
    if word in (whole, f"{whole}s") or misspelt(word, whole):
        return True
    if len(word) < 3 or word in _VAGUE or word[0] != whole[0]:
        return False
    letters = iter(whole)
    contracted = not set(word[1:]) & set("aeiou") and all(each in letters for each in word)
    return whole.startswith(word) or contracted


def _slips(first: str, second: str) -> int:
    """The fewest letters to add, drop, change or swap with a neighbour (Damerau's distance)."""
    rows = [list(range(len(second) + 1))]
    for i, a in enumerate(first):
        row = [i + 1]
        for j, b in enumerate(second):
            best = min(row[j] + 1, rows[i][j + 1] + 1, rows[i][j] + (a != b))
            if i and j and a == second[j - 1] and b == first[i - 1]:
                best = min(best, rows[i - 1][j - 1] + 1)
            row.append(best)
        rows.append(row)
    return rows[-1][-1]
