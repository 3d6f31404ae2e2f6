"""Every flag that a result can carry, with what it means."""

from collections.abc import Iterable

FLAGS = {
    # The measurement
    "compliance": "an SMU was held at its limit",
    "overrange": "an instrument gave no number for a reading",
    "bias_not_reached": "the voltage at the probe tips is not the one asked",
    "not_settled": "the current was still changing when the time ran out",
    "target_not_reached": "the search did not find the target current within its range",
    "limit_exceeded": "a reading was past a limit of the sequence",
    "bad_contact": "no current flowed in the contact check",
    "device_shorted": "the gate or base is shorted",
    "skipped": "the point was not measured, for the cause that its other flag names",
    "drift": "the reference point, repeated after this one, had moved",
    "device_changed": "the reference point had moved greatly: damage, or lost contact",
    "vna_compression": "the gain changes with the VNA's drive; lower s.power",
    "vna_correction_doubtful": "the VNA doubts its correction, or the standards suit it poorly",
    "calibration_check_failed": "a passive structure did not show the noise that it should",
    "receiver_compressed": "the receiver is overloaded, or has lost gain since its calibration",
    "receiver_gain_changed": "the receiver's gain is not that of its calibration",
    "receiver_range_changed": "the receiver changed its range",
    "invalid_power": "the receiver gave no number for a noise power",
    "ranging_not_held": "the receiver's attenuators were free to change",
    "no_stable_states": "the device is stable at too few source states, so no noise was read",
    "ports_swapped": "the file has the gain in S12",
    "s_unmeasured": "the file has a filler in place of some S-parameters",
    "deembedded_twice": "the file's data was de-embedded already",
    "no_s_parameters": "the file's S-parameters are empty or all zero at this point",
    "gain_without_bias": "the file shows gain with no bias: a bad calibration or contact",
    # The noise fit
    "states_degenerate": "the source states cannot determine four parameters",
    "states_ill_conditioned": "the source states lie nearly on one circle or line",
    "states_dropped": "many source states were unstable or unread",
    "noise_bound": "the fit rests on the bound of what is physical",
    "noise_fit_poor": "the powers scatter about the fit far more than expected",
    "outliers": "some readings disagreed with the rest, and were left out",
    "noise_undetermined": "the noise parameters are too uncertain to mean anything",
    "off_band_model": "this frequency's own noise departs from the band's, as with pick-up",
    "no_band_fit": "under five frequencies, or no model suits them, so each has its own result",
    "noise_from_model": "with no tuner, all but the noise figure at 50 ohm rests on a model",
    "noise_at_tips": "with no tuner and no circuit, the noise is not de-embedded",
    "time_limit": "the time ran out before the target uncertainty was reached",
    "noise_target_missed": "the target uncertainty was not reached, and more time would not help",
    "receiver_uncalibrated": "the noise calibration failed at this frequency",
    "receiver_ill_conditioned": "the calibration's source states lie nearly on one circle or line",
    "receiver_noise_bound": "the receiver's own noise rests on the bound of what is physical",
    "receiver_fit_poor": "the calibration's powers scatter far more than expected",
    # De-embedding
    "dummy_not_passive": "a dummy shows gain",
    "dummy_wrong_kind": "a dummy does not look like what it is named",
    "dummy_incomplete": "a dummy has frequencies with no value",
    "fixture_undetermined": "the data does not determine some of the fixture's elements",
    "pads_undetermined": "the data cannot tell this device's pads from the device itself",
    "fixture_fit_poor": "the fixture's model does not describe the dummies",
    "over_deembedded": "the de-embedded device has a negative resistance",
    "noise_outside_s_band": "there are no S-parameters at this noise frequency",
    "noise_unphysical": "no real two-port has the noise that was measured",
    # fT and fmax
    "spot_off_slope": "h21 does not fall at 20 dB per decade at the spot frequency",
    "fmax_noisy": "the unilateral gain scatters widely near the spot frequency",
    "ft_undefined": "h21 has no value at the spot frequency",
    "fmax_undefined": "the unilateral gain is not positive at the spot frequency",
    # The circuit and its noise sources
    "poor_fit": "the equivalent circuit does not describe the S-parameters",
    "poor_noise_fit": "the full circuit and its sources do not describe the noise",
    "unusual_circuit": "the circuit is far from a usual one; check de-embedding and known values",
    "elements_undetermined": "the data does not determine some of the circuit's elements",
    "elements_not_shared": "the sweep's shared elements misfit this point, which keeps its own",
    "no_cold_resistances": "the cold points gave no series resistances, so they are fitted",
    "sources_unphysical": "at a frequency, a noise source is negative or the correlation above 1",
    "band_unphysical": "a noise source over the band is negative, or the correlation is above 1",
    "sources_undetermined": "at a frequency, a noise source is less than twice its uncertainty",
    # A DC curve
    "threshold_beyond_sweep": "the curve is steepest at one of its ends, so vth is extrapolated",
    "irregular_curve": "a DC curve has a spike, repeats that disagree, or a reversed base current",
    "coarse_sweep": "the curve's steps are too large to give its threshold and slope well",
    # Any point
    "back_diffusion": "hot electrons diffuse back from the collector, so go and fmax are unsure",
    "not_converged": "the solver found no solution at this bias",
    "analysis_failed": "the analysis stopped at this point; its raw data is kept",
}

# What a circuit's fit can say of a point; a new fit replaces these.
CIRCUIT_FLAGS = (
    *("poor_fit", "poor_noise_fit", "unusual_circuit"),
    *("elements_undetermined", "no_cold_resistances"),
)


def merge(*groups: Iterable[str]) -> tuple[str, ...]:
    """Each name once, in the order in which they first come."""
    return tuple(dict.fromkeys(flag for group in groups for flag in group))


def with_flags(flags: Iterable[str], **raised: bool) -> tuple[str, ...]:
    """With each named flag added or taken away."""
    return merge((f for f in flags if f not in raised), (f for f, up in raised.items() if up))


def join_flags(flags: Iterable[str]) -> str:
    return ";".join(flags)


def split_flags(text: str) -> tuple[str, ...]:
    return tuple(text.split(";")) if text else ()


# Those that leave a point, or one row of its noise, unfit to judge a model by.
DOUBTFUL_BIAS = frozenset(
    ("compliance", "skipped", "overrange", "bad_contact", "device_shorted", "not_converged")
)
DOUBTFUL_NOISE = frozenset(
    ("noise_unphysical", "noise_undetermined", "noise_bound", "off_band_model", "noise_from_model")
)
