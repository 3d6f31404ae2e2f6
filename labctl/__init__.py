"""On-wafer RF noise characterisation of MOSFETs and SiGe HBTs."""

from typing import TYPE_CHECKING, Any

from labctl.errors import InputError, LabctlError, RunError

if TYPE_CHECKING:
    from labctl.api import (
        deembed_network,
        extract_files,
        open_bench,
        open_run,
        resume_run,
        run_sequence,
    )
    from labctl.results.run import Run

__all__ = [
    "InputError",
    "LabctlError",
    "Run",
    "RunError",
    "deembed_network",
    "extract_files",
    "open_bench",
    "open_run",
    "resume_run",
    "run_sequence",
]


def __getattr__(name: str) -> Any:
    """Load NumPy and HDF5 on first use, so that `labctl --help` need not."""
    if name not in __all__:
        raise AttributeError(f"module 'labctl' has no attribute '{name}'")
    from labctl import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
