"""What a file says has been done to its data: whether it is de-embedded, or simulated."""

import re
from typing import Any

from labctl.formats.imported import SourceFile

# In the comments of labctl's own exports.
SIMULATED = "simulated, not measured"
DEEMBEDDED = "the input was de-embedded already"
QUOTED = "from"  # before "file" or "device" and a name, which says nothing of the bias
NAMES = re.compile(rf"(?:^|, ){QUOTED} (?:file|device) .*")
_OPENING = 20_000  # characters
_COMMENT = re.compile(r"^[^\S\n]*(?:[!#]|rem\b|comment\b).*", re.MULTILINE)
_OWN = re.compile(r"labctl(?: point \d+| \w+ dummy)?, de-embedding: ([\w-]+)")
_DONE = r"de[-_ ]?emb(?:ed+ed|(?:ed)?(?![a-z]))"
_DENIED = re.compile(
    rf"\b(?:not|non|un|no|to be|before)[-_ ]?(?:yet )?{_DONE}|{_DONE}\W+(?:no|off|false|0)\b"
)


def history_of(source: SourceFile, dataset: str) -> dict[str, Any]:
    """The fields `is_deembedded` and `is_simulated` of the file's points."""
    opening = source.text[:_OPENING].lower()
    comments = "\n".join(_COMMENT.findall(opening))
    if own := _OWN.search(comments):
        return {
            "is_deembedded": own[1] != "none" or DEEMBEDDED in comments,
            "is_simulated": SIMULATED in comments,
        }
    # A file with a set that is named so holds the raw one too, whatever its comments say.
    has_both = re.search(_DONE, _COMMENT.sub("", opening))
    words = dataset.lower() if has_both else f"{source.path.stem.lower()} {comments}"
    return {"is_deembedded": bool(re.search(_DONE, _DENIED.sub("", words)))}
