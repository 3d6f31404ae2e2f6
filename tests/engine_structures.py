"""Small structures for the tests of the device engine."""

import numpy as np

from labctl.physics.device.structure import Contact, Structure

NM, UM = 1e-9, 1e-6
TEMPERATURE = 300.0


def lines(*spans):
    """Grid lines from a start, then pairs of a number of steps and where they end."""
    parts = zip(spans[:-1:2], spans[1::2], spans[2::2], strict=True)
    return np.concatenate([[spans[0]], *(np.linspace(a, b, n + 1)[1:] for a, n, b in parts)])


def build(x, y, donors, acceptors, contacts, ports, germanium=0.0, **options):
    fields = (np.zeros((len(x), len(y))) + f for f in (donors, acceptors, germanium))
    return Structure(x, y, *fields, tuple(contacts), ports, UM, TEMPERATURE, **options)


def bar(y, donors, acceptors, **options):
    """A square micrometre in section, with the ports at its two ends."""
    ends = Contact("top", (0, UM), (0, 0)), Contact("bottom", (0, UM), (y[-1], y[-1]))
    return build(lines(0, 2, UM), y, donors, acceptors, ends, ("top", "bottom"), **options)


def bipolar(germanium=0.15, refine=1, **options):
    x = lines(0, 3 * refine, 100 * NM, 5 * refine, 400 * NM)
    y = lines(0, 4 * refine, 40 * NM, 20 * refine, 100 * NM, 8 * refine, 300 * NM)
    across, down = x[:, None], y[None, :]
    emitter = 1e26 * np.exp(
        -((down / (25 * NM)) ** 2) - (np.maximum(across - 100 * NM, 0) / (30 * NM)) ** 2
    )
    collector = 2e23 + 5e25 * np.exp(-(((down - 300 * NM) / (40 * NM)) ** 2))
    base = 5e24 * np.exp(-(((down - 55 * NM) / (18 * NM)) ** 2))
    outer = 5e25 * np.exp(
        -((down / (40 * NM)) ** 2) - (np.minimum(across - 280 * NM, 0) / (50 * NM)) ** 2
    )
    profile = np.interp(down, [40 * NM, 85 * NM, 110 * NM], [0, germanium, 0])
    contacts = (
        Contact("emitter", (0, 100 * NM), (0, 0)),
        Contact("base", (280 * NM, 400 * NM), (0, 0)),
        Contact("collector", (0, 400 * NM), (300 * NM, 300 * NM)),
    )
    ports = "base", "collector"
    return build(x, y, emitter + collector, base + outer, contacts, ports, profile, **options)


def mosfet(**options):
    x = lines(0, 2, 80 * NM, 20, 520 * NM, 2, 600 * NM)
    y = np.r_[-4 * NM, -2 * NM, 0, np.geomspace(0.3 * NM, 300 * NM, 14)]
    outside = np.maximum(200 * NM - np.abs(x[:, None] - 300 * NM), 0)
    donors = 1e26 * np.exp(-((outside / (15 * NM)) ** 2) - (y / (30 * NM)) ** 2)
    contacts = (
        Contact("source", (0, 40 * NM), (0, 0)),
        Contact("gate", (80 * NM, 520 * NM), (y[0], y[0]), offset=0.56),
        Contact("drain", (560 * NM, 600 * NM), (0, 0)),
        Contact("body", (0, 600 * NM), (y[-1], y[-1])),
    )
    return build(x, y, donors, 4e23, contacts, ("gate", "drain"), **options)
