"""Working on a network analyser that its owner has set up: what is changed is given back."""

import re
from functools import partial

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.driver import Step
from labctl_drivers.errors import LinkError
from labctl_drivers.link import TIMEOUT, Link
from labctl_drivers.scpi import ScpiDriver, without_sentinels

WORD = r"[A-Za-z]+"
QUOTED = r"'[^']*'|\"[^\"]*\""
_SLOWEST_BUS = 20e3  # bytes/s
_SETTING = r"[A-Za-z]+(, ?[-+]?\d+)?|[-+]?[\d.]+([eE][-+]?\d+)?"


class BorrowingDriver(ScpiDriver):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._borrowed: dict[str, str] = {}  # the owner's values, in the order taken

    def _borrow(self, setting: str) -> None:
        if setting not in self._borrowed:
            self._borrowed[setting] = self._ask_text(f"{setting}?", _SETTING)

    def _set(self, setting: str, value: str) -> None:
        self._borrow(setting)
        self._send(f"{setting} {value}")

    def _give_back(self, setting: str) -> None:
        # Replies sign their whole numbers, as in "ASC,+0"; commands are documented without.
        value = ",".join(part.removeprefix("+") for part in self._borrowed[setting].split(","))
        self._send(f"{setting} {value}")
        del self._borrowed[setting]

    def _giving_back(self, last: str = "") -> list[Step]:
        settings = sorted(self._borrowed, key=lambda setting: setting == last)
        return [partial(self._give_back, setting) for setting in settings]

    def _ask_text(self, query: str, form: str) -> str:
        """Checked, since a garbled reply would be believed, or even sent back at the end."""
        if not re.fullmatch(form, reply := self._ask(query)):
            raise self._unexpected(query, reply, "a setting")
        return reply.strip("'\"")

    def _ask_list(self, query: str) -> list[str]:
        return [field.strip() for field in self._ask_text(query, QUOTED).split(",")]

    def _ask_floats(self, query: str, count: int, dtype: str) -> NDArray[np.float64]:
        """A binary block, with NaN for sentinels."""
        size = count * np.dtype(dtype).itemsize
        payload = self._ask_block(query, TIMEOUT + size / _SLOWEST_BUS)
        if len(payload) != size:
            self.link.abandon()
            cause = f"expected {size} bytes of data, got {len(payload)}"
            raise self._error(query, cause, LinkError)
        return without_sentinels(np.frombuffer(payload, dtype).astype(np.float64))

    def _ask_catalogue(self, query: str) -> dict[str, str]:
        fields = self._ask_list(query)
        return dict(zip(fields[::2], fields[1::2], strict=False))  # an empty one is one field


def check_channel(channel: object) -> None:
    if type(channel) is not int or channel < 1:
        raise ValueError(f"channel must be a whole number from 1, not {channel!r}")
