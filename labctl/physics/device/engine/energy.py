"""The electrons' energy balance. See docs/methods/impedance-field.md.

The unknown `Theta` is ln(Tn/T). Energies are in units of the lattice's kT, so that a flow of energy
is a current. Each one-way flow along an edge has the temperature of the node that it leaves, and
carries the mean energy of that flow. In equilibrium the equations then have Onsager's symmetry on
any mesh, and the noise of those flows is exactly Nyquist's.
"""

from labctl.physics.device.engine.mesh import Mesh

HEAT_CAPACITY = 1.5  # of an electron, in units of k

# m⁻³. Where there are fewer electrons, they carry no current, and are held at the lattice's
# temperature. Left free, theirs keeps Newton's method from converging.
_FEW = 1e16
_BY = ("Psi", "PhiN", "Theta")
_T0, _T1 = "exp(Theta@n0)", "exp(Theta@n1)"
# In place of drift-diffusion's B(Climb), and what the temperatures add to its Rise.
EASE = f"{_T0} * B(ClimbN / {_T0})"
RISE = f"Theta@n1 - Theta@n0 + log(B(-ClimbN / {_T1}) / B(ClimbN / {_T0})) - ClimbN"


def slowing(per_mobility: float) -> tuple[str, str]:
    """The mobility as a share of `SlowN`, and the slope of its logarithm with that of `SlowN`.

    It is Caughey and Thomas's law, with the field put in terms of the temperature that it would
    give in a uniform bar. `per_mobility` is (kT/q)/(τ·vsat²).
    """
    a = f"({HEAT_CAPACITY / 2 * per_mobility:.17e} * SlowN * (({_T0} + {_T1}) / 2 - 1))"
    return f"1 / ((1 + {a}^2)^0.5 + {a})", f"1 - {a} / (1 + {a}^2)^0.5"


def balance(mesh: Mesh, relaxation_time: float) -> None:
    """Add the equation, once the electrons' flows are defined."""
    for end, t in enumerate((_T0, _T1)):
        # Of the flow that leaves this end, above the band edge in the middle of the edge.
        mean = f"{t} * ({HEAT_CAPACITY} + B(ClimbN / {t})) + ClimbN / 2"
        mesh.edge_model(f"Carried{end}", mean, ["Psi", "Theta"])
    mesh.edge_model("Heat", "OnwardN * (Carried0 - Carried1) - CurrentN * Carried1", _BY)
    # Half of the work against the field is taken from each end. DEVSIM multiplies this term by
    # EdgeCouple·EdgeLength/4.
    mesh.edge_model("Work", "-2 * CurrentN * ClimbN / EdgeLength", _BY)
    mesh.node_model("Energy", f"{HEAT_CAPACITY} * Weight * DensityN * exp(Theta)")
    mesh.node_model("Warmer", "Theta / B(Theta)", like="exp(Theta)")
    mesh.node_model("Relaxing", f"DensityN + {_FEW:.1e}")
    relaxation = f"Relaxing * Warmer / {relaxation_time:.17e}"
    recombination = "Generation * Excess * exp(Theta)"
    mesh.node_model("Cooling", f"{HEAT_CAPACITY} * Weight * ({relaxation} + {recombination})")
    mesh.call(
        "equation",
        name="ThetaRow",
        variable_name="Theta",
        node_model="Cooling",
        time_node_model="Energy",
        edge_model="Heat",
        edge_volume_model="Work",
    )
