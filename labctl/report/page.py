"""The HTML around a page's data, with every script and style inside it."""

import base64
import hashlib
import html
import importlib.util
import json
from pathlib import Path
from typing import Any

from labctl.errors import LabctlError

_ASSETS = Path(__file__).parent / "assets"
_BEFORE = ("quantities", "figures", "series", "smith", "summary", "page")


def to_json(data: object) -> str:
    """Safe inside a script element, which nothing but a `<` can end."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def report_page(content: dict[str, Any]) -> str:
    titles = dict.fromkeys(run["title"] for run in content["runs"])
    return _page("; ".join(titles), to_json(content), "static", "")


def live_page(name: str) -> str:
    """Fetches its data from the server that sent it."""
    return _page(name, "null", "live", "; connect-src 'self'")


def _page(title: str, data: str, start: str, allowed: str) -> str:
    files = [_ASSETS / f"{name}.js" for name in _BEFORE]
    files += [*sorted((_ASSETS / "sections").glob("*.js")), _ASSETS / f"{start}.js"]
    own = "\n".join(path.read_text("utf-8") for path in files)
    scripts = [_plotly(), f'"use strict";\n{own}']
    # The browser itself then refuses any other script, and any request to the outside.
    hashes = " ".join(f"'sha256-{_digest(script)}'" for script in scripts)
    policy = f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; "
    policy += f"img-src data: blob:; base-uri 'none'; form-action 'none'{allowed}"
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<title>{html.escape(title)} · labctl</title>\n<link rel="icon" href="data:,">',
            f"<style>\n{(_ASSETS / 'page.css').read_text('utf-8')}</style>\n</head>\n<body>",
            (_ASSETS / "body.html").read_text("utf-8"),
            f'<script id="content" type="application/json">{data}</script>',
            *(f"<script>{script}</script>" for script in scripts),
            "</body>\n</html>\n",
        ]
    )


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _plotly() -> str:
    """Found without importing Plotly, of which nothing else is needed."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise LabctlError("a report needs Plotly; install it with: pip install plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
