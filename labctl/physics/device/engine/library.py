"""Loading DEVSIM, which is optional, and keeping it quiet."""

import contextlib
import functools
import importlib
import io
from typing import Any

from labctl.errors import InputError

_HOW = (
    "device simulation needs DEVSIM and a BLAS. In a clone of labctl run "
    "`pip install '.[devsim]'`, or run `pip install 'labctl[devsim] @ git+<its URL>'`; "
    "on Debian the BLAS is `apt install libopenblas-dev`"
)


def quiet() -> contextlib.AbstractContextManager[object]:
    """DEVSIM writes its log through Python's `sys.stdout`."""
    return contextlib.redirect_stdout(io.StringIO())


@functools.cache
def load() -> Any:
    try:
        with quiet():
            return importlib.import_module("devsim")
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(f"{_HOW} ({str(error).strip()})") from error
