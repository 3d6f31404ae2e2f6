"""Every flag that a result can carry, with what it means."""

FLAGS = {
    # The measurement
    "compliance": "an SMU was held at its limit",
    "overrange": "an instrument gave no number for a reading",
    "bias_not_reached": "the voltage at the probe tips is not the one asked",
    "invalid_power": "the receiver gave no number for a noise power",
    "ranging_not_held": "the receiver's attenuators were free to change",
    "no_stable_states": "the device is stable at too few source states, so no noise was read",
    "ports_swapped": "the file has the gain in S12",
    "no_s_parameters": "the file's S-parameters are all zero at this point",
    # The noise fit
    "states_degenerate": "the source states cannot determine four parameters",
    "states_ill_conditioned": "the source states lie nearly on one circle or line",
    "states_dropped": "many source states were unstable or unread",
    "noise_bound": "the fit rests on the bound of what is physical",
    "noise_fit_poor": "the powers scatter about the fit far more than expected",
    "receiver_uncalibrated": "the noise calibration failed at this frequency",
    "receiver_ill_conditioned": "the calibration's source states lie nearly on one circle or line",
    "receiver_noise_bound": "the receiver's own noise rests on the bound of what is physical",
    "receiver_fit_poor": "the calibration's powers scatter far more than expected",
    # De-embedding
    "dummy_not_passive": "a dummy shows gain",
    "dummy_wrong_kind": "a dummy does not look like what it is named",
    "dummy_incomplete": "a dummy has frequencies with no value",
    "noise_outside_s_band": "there are no S-parameters at this noise frequency",
    "noise_unphysical": "no real two-port has these noise parameters",
    # fT and fmax
    "spot_off_slope": "h21 does not fall at 20 dB per decade at the spot frequency",
    "fmax_noisy": "the unilateral gain scatters widely near the spot frequency",
    "ft_undefined": "h21 has no value at the spot frequency",
    "fmax_undefined": "the unilateral gain is not positive at the spot frequency",
    # The circuit and its noise sources
    "poor_fit": "the equivalent circuit does not describe the S-parameters",
    "elements_undetermined": "the data does not determine some of the circuit's elements",
    "elements_not_shared": "the sweep's shared elements misfit this point, which keeps its own",
    "sources_unphysical": "a noise source is negative, or the correlation is above 1",
    "analysis_failed": "the analysis stopped at this point; its raw data is kept",
}
