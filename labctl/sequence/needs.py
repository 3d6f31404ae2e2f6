"""Whether a bench can carry out a plan, judged without touching an instrument."""

from typing import Any

import numpy as np

from labctl import units
from labctl.sequence.bench import Bench
from labctl.sequence.plan import Plan
from labctl_drivers import Link, SystemClock, driver_class


def roles_used(plan: Plan, bench: Bench) -> list[str]:
    """The SMUs always, since they must be off when probes move; the RF path whenever S is read."""
    wanted = ["input_smu", "output_smu"]
    wanted += ["vna", "switch", "tuner"] if plan.uses_vna else []
    wanted += ["receiver"] if plan.uses_noise else []
    return [role for role in wanted if role in bench.roles]


def check_bench(plan: Plan, bench: Bench) -> None:
    needs = dict.fromkeys(("input_smu", "output_smu") if plan.sweeps else (), "bias")
    if plan.uses_vna:
        needs["vna"] = "S-parameters"
    if plan.uses_noise:
        keys = (
            "receiver",
            "tuner",
            "switch",
            "noise_source",
            "room_temperature",
            "chuck_temperature",
        )
        needs |= dict.fromkeys(keys, "noise")
    for key, purpose in needs.items():
        if getattr(bench.file, key) is None:
            raise bench.document.error(
                (key,), f"missing, but {plan.document.name} needs it for {purpose}"
            )

    drivers = {role: _unconnected(bench, role) for role in bench.roles}
    noise, source = plan.sequence.noise, bench.file.noise_source
    if not (plan.uses_noise and noise and source):
        return
    low, high = drivers["receiver"].frequency_range
    if noise.frequencies[0] < low or noise.frequencies[-1] > high:
        band = f"{units.show(low, 'Hz')} to {units.show(high, 'Hz')}"
        raise plan.document.error(("noise", "frequencies"), f"outside the receiver's band, {band}")
    for key in ("enr", "path_loss"):
        if not getattr(source, key).covers(np.array(noise.frequencies)):
            band = " to ".join(units.show(noise.frequencies[i], "Hz") for i in (0, -1))
            cause = f"the table does not cover the noise frequencies, {band}"
            raise bench.document.error(("noise_source", key), cause)


def _unconnected(bench: Bench, role: str) -> Any:
    """Making a driver sends nothing, but checks the values of its options."""
    binding = bench.roles[role]
    no_visa: Any = None
    try:
        return driver_class(binding.driver)(
            Link(no_visa, binding.address, SystemClock()), **binding.options
        )
    except ValueError as error:
        raise bench.document.error((role,), str(error)) from None
