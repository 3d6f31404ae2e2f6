"""How soon the command answers."""

from pathlib import Path

from benchmarks.common import Row, python, show, side_by_side


def rows(folder: Path, quick: bool) -> list[Row]:
    own, base = side_by_side(
        1 if quick else 9,
        lambda: python("-m", "labctl", "--help"),
        lambda: python("-c", "import skrf"),
    )
    measured = f"{base / own:.1f}× faster ({show(own)} against {show(base)})"
    return [("`labctl --help`", '`python -c "import skrf"`', "no slower", measured)]
