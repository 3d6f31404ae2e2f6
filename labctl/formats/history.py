"""What a file says has been done to its data: whether it is de-embedded, or simulated."""

import re
from typing import Any

from labctl.formats.imported import SourceFile

# In the comments of labctl's own exports.
SIMULATED = "simulated, not measured"
DEEMBEDDED = "the input was de-embedded already"
TWICE = "it is de-embedded already, and the dummies remove the pads again"
QUOTED = "from"  # before "file" or "device" and a name, which says nothing of the bias
NAMES = re.compile(rf"(?:^|, ){QUOTED} (?:file|device) .*")
_OPENING = 20_000  # characters
_COMMENT = re.compile(r"^[^\S\n]*(?:[!#]|rem\b|comment\b).*", re.MULTILINE)
_OWN = re.compile(r"labctl(?: point \d+| \w+ dummy| network)?, de-embedding: ([\w-]+)")
_VERB = r"de[-_ ]?emb(?:ed+ed|(?:ed)?(?![a-z]))"
_DONE = rf"{_VERB}|de[-_ ]?embedding\W+(?:open|short|cascade|applied|done|yes|true)"
_DENIED = re.compile(
    rf"(?<![a-z])(?:not|never|non|un|no|be|before|for|cables?|probes?)[-_ ]?(?:yet |been )*{_VERB}"
    rf"|{_VERB}\W+(?:no?|none|off|false|0|disabled|structures?|dumm[a-z]+)\b"
)


def own_comments(what: str, method: str, is_simulated: bool = False) -> list[str]:
    """The lines by which labctl knows its own files again."""
    return [f"labctl{what}, de-embedding: {method}", *[SIMULATED] * is_simulated]


def own_history(comments: str) -> dict[str, Any]:
    """As `history_of`, if labctl wrote these comments; otherwise nothing."""
    if not (own := _OWN.search(comments)):
        return {}
    return {
        "is_deembedded": own[1] != "none" or DEEMBEDDED in comments,
        "is_simulated": SIMULATED in comments,
    }


def history_of(source: SourceFile, dataset: str) -> dict[str, Any]:
    """The fields `is_deembedded` and `is_simulated` of the file's points."""
    opening = source.text[:_OPENING].lower()
    comments = "\n".join(_COMMENT.findall(opening))
    if own := own_history(comments):
        return own
    # A file with a set that is named so holds the raw one too, whatever its comments say.
    has_both = re.search(_DONE, _COMMENT.sub("", opening))
    words = dataset.lower() if has_both else f"{source.path.stem.lower()} {comments}"
    return {"is_deembedded": bool(re.search(_DONE, _DENIED.sub("", words)))}
