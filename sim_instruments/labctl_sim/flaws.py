"""The ways in which a real bench departs from an ideal one, beside scatter and loss."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

_SIGNED = ("gain_drift", "device_contact", "pick_up")


@dataclass(frozen=True)
class Flaws:
    """What is wrong with a simulated bench. By default nothing is.

    Attributes:
        real_tuner: Whether a Focus tuner reflects only at the end of its probes' travel.
        jitter: The receiver's scatter, over that of the radiometer equation.
        gain_drift: How fast the receiver's gain drifts at most, in dB an hour.
        receiver_reflection: By how much the receiver's reflection differs while it is idle.
        source_reflection: The magnitude of the noise source's reflection while it is off.
        source_change: By how much that reflection changes when it is switched on.
        connector: The reflection of the connection between the noise source and its switch.
        switch_repeatability: σ of each switch's loss in dB, drawn anew at each throw.
        contact_resistance: σ of each probe's resistance, drawn anew at each landing.
        device_contact: What each probe's resistance is higher by on a transistor.
        ripple: The rms in dB by which the ENR and the input loss together ripple with frequency.
        vna_ripple: The rms by which each part of each of the VNA's residual errors does so.
        pick_up: (Hz, K) pairs: a steady wave that reaches a transistor's input within 10 MHz.
        coaxial_offset: The delay of the lossy line within a coaxial short or open.
    """

    real_tuner: bool = False
    jitter: float = 1.0
    gain_drift: float = 0.0
    receiver_reflection: float = 0.0
    source_reflection: float = 0.05
    source_change: float = 0.0
    connector: float = 0.0
    switch_repeatability: float = 0.0
    contact_resistance: float = 0.0
    device_contact: float = 0.0
    ripple: float = 0.0
    vna_ripple: float = 0.0
    pick_up: Sequence[tuple[float, float]] = ()
    coaxial_offset: float = 0.0

    def __post_init__(self) -> None:
        for name in (own.name for own in fields(self) if own.name not in _SIGNED):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must not be negative")
        if not self.source_reflection + self.source_change + self.connector < 0.5:
            raise ValueError("a noise source and its connector reflect less than 0.5 together")
