"""Matches what a person types to the name of a region."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from bayes_reopen.errors import InputError

_MOST_LISTED = 8


@lru_cache(maxsize=2**17)
def normalised(text: str) -> str:
    """Return the text without case, accents, punctuation, or a code's leading zeros."""
    decomposed = unicodedata.normalize("NFKD", text)
    text = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    if code := re.fullmatch(r"\s*0*(\d+?)(\.0+)?\s*", text):
        return code[1]
    words = re.sub(r"[\W_]+", " ", re.sub(r"['’]", "", text.casefold())).split()
    return " ".join("st" if word == "saint" else word for word in words) or text.strip()


def listed(names: Sequence[str]) -> str:
    """Return the first few names for a message, with the number of the rest."""
    shown = "; ".join(names[:_MOST_LISTED])
    n_more = len(names) - _MOST_LISTED
    return f"{shown}; and {n_more} more" if n_more > 0 else shown


def choose(query: str, ranked: Sequence[Mapping[str, Iterable[str]]], where: str) -> str:
    """Return the one name that has `query` as an alias.

    Each mapping in `ranked` gives some names' aliases, and the first with a match decides. `where`
    completes the message if there is none, as in "in the public files".
    """
    wanted = normalised(query)
    for aliases in ranked:
        if query in aliases:
            return query
        matches = [name for name in aliases if wanted in map(normalised, (name, *aliases[name]))]
        if len(matches) > 1:
            raise InputError(f"{query!r} is ambiguous {where}. Choose one of: {listed(matches)}.")
        if matches:
            return matches[0]
    if similar := _similar_names(wanted, ranked):
        hint = f"Did you mean: {listed(similar)}?"
    else:
        hint = f"It has: {listed([name for aliases in ranked for name in aliases])}."
    raise InputError(f"There is no region {query!r} {where}. {hint}")


def _similar_names(wanted: str, ranked: Sequence[Mapping[str, Iterable[str]]]) -> list[str]:
    # Only a name and its first alias are suggested from. Earlier ranks come last, and so win.
    name_of = {
        normalised(spelling): name
        for aliases in reversed(ranked)
        for name in aliases
        for spelling in (name, *list(aliases[name])[:1])
    }
    close = difflib.get_close_matches(wanted, name_of, n=5, cutoff=0.7)
    containing = [spelling for spelling in name_of if wanted in spelling]
    return list(dict.fromkeys(name_of[spelling] for spelling in close + containing))
