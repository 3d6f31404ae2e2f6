"""Correlation matrices as the numbers that engineers read."""

import numpy as np

from labctl.twoport.correlation import correlation_coefficient
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.parameters import ca_to_parameters, db, noise_factor


def parameter_columns(ca: Complex) -> dict[str, Real]:
    fmin, rn, gamma_opt = ca_to_parameters(ca)
    return {
        "nfmin_db": db(fmin),
        "nf50_db": db(noise_factor(ca)),
        "rn": rn,
        "gamma_opt_mag": np.abs(gamma_opt),
        "gamma_opt_deg": np.degrees(np.angle(gamma_opt)),
    }


def source_columns(cy: Complex) -> dict[str, Real]:
    c = correlation_coefficient(cy)
    return {
        "sid": cy[..., 1, 1].real,
        "sig": cy[..., 0, 0].real,
        "c_real": c.real,
        "c_imag": c.imag,
    }


def band_laws(frequency: Real, cy: Complex) -> dict[str, float]:
    """Least-squares fits over the band: sid flat, sig ∝ f², ⟨ig·id*⟩ ∝ jf."""
    good = np.isfinite(cy).all(axis=(-2, -1))
    if not good.any():
        return dict.fromkeys(("sid", "sig_at_10ghz", "c_imag"), np.nan)
    x, cy = frequency[good] / 10e9, cy[good]
    sid = np.mean(cy[:, 1, 1].real)
    sig = np.sum(cy[:, 0, 0].real * x**2) / np.sum(x**4)
    cross = np.sum(cy[:, 0, 1].imag * x) / np.sum(x**2)
    c_imag = cross / np.sqrt(sid * sig) if sid > 0 and sig > 0 else np.nan
    return {"sid": float(sid), "sig_at_10ghz": float(sig), "c_imag": float(c_imag)}
