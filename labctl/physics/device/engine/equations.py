"""Poisson's and the two continuity equations, which DEVSIM differentiates and assembles.

The unknowns are the potential and the two quasi-Fermi potentials, in units of kT/q. A flux is
then a product with expm1 of a difference, and not the difference of two large terms, so it
keeps its digits at low bias. Each row is what must be supplied to a node from outside: charge
(C) or current (A). That is zero inside the device, and the terminal's share on a contact.
`energy` adds a row for the electrons' temperature.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from labctl.errors import AnalysisError
from labctl.physics.device.engine import energy, material
from labctl.physics.device.engine.library import quiet
from labctl.physics.device.engine.mesh import Mesh
from labctl.physics.device.engine.surface import SurfaceMobility
from labctl.physics.device.structure import Structure
from labctl.twoport.correlation import CHARGE
from labctl.twoport.matrix import Real

POTENTIALS = ("Psi", "PhiN", "PhiP")


@dataclass(frozen=True, eq=False)
class System:
    """The equations linearised about a solution, before any contact is imposed."""

    residual: Real
    static: sparse.csr_array
    dynamic: sparse.csr_array  # multiplies d/dt


class Equations:
    """The transport equations of a structure, set up in DEVSIM."""

    def __init__(self, mesh: Mesh, structure: Structure) -> None:
        self.mesh, self.relaxation_time = mesh, structure.relaxation_time
        self.unknowns = mesh.unknowns = POTENTIALS + ("Theta",) * bool(self.relaxation_time)
        self.vt = material.thermal_voltage(structure.temperature)
        intrinsic = np.log(material.intrinsic_density(structure.temperature))
        # n = exp(BandN + Psi − PhiN) and p = exp(BandP − Psi + PhiP)
        band_n, band_p = (intrinsic + s.ravel() / self.vt for s in material.band_shifts(structure))
        doping = (structure.donors - structure.acceptors).ravel()
        effective = np.exp((band_n + band_p) / 2)
        self.neutral = (band_p - band_n) / 2 + np.arcsinh(doping / (2 * effective))

        given = {"BandN": band_n, "BandP": band_p, "Doping": doping, "Intrinsic": effective}
        given["Silicon"] = structure.silicon.astype(float)
        # DEVSIM multiplies node terms by NodeVolume and edge terms by EdgeCouple.
        given["Weight"] = CHARGE * mesh.volume / mesh.nodes("NodeVolume")
        for name, values in (given | dict.fromkeys(self.unknowns, np.zeros(mesh.size))).items():
            mesh.add_nodes(name, values)
        self._depth = np.where(mesh.section > 0, structure.width, 0) / mesh.length
        mesh.add_edges("Conducts", (mesh.silicon > 0).astype(float))

        self._poisson(structure)
        self._recombination(structure)
        self._continuity(structure, 0)
        self._continuity(structure, 1)
        if self.relaxation_time:
            energy.balance(mesh, self.relaxation_time)
        self._surface = SurfaceMobility(mesh, structure) if structure.surface_mobility else None

    def _poisson(self, structure: Structure) -> None:
        mesh = self.mesh
        self.mesh.node_model("DensityN", "Silicon * exp(BandN + Silicon * (Psi - PhiN))")
        self.mesh.node_model("DensityP", "Silicon * exp(BandP + Silicon * (PhiP - Psi))")
        self.mesh.node_model("Charge", "Weight * (DensityN - DensityP - Doping)")
        permittivity = mesh.silicon * mesh.mean(material.permittivity(structure.germanium))
        permittivity += (1 - mesh.silicon) * material.OXIDE_PERMITTIVITY
        mesh.add_edges("Capacity", permittivity * self.vt * self._depth)
        self.mesh.edge_model("Displacement", "Capacity * (Psi@n0 - Psi@n1)", ["Psi"])
        terms = {"node_model": "Charge", "edge_model": "Displacement"}
        mesh.call("equation", name="PsiRow", variable_name="Psi", **terms)

    def _recombination(self, structure: Structure) -> None:
        """Shockley–Read–Hall through midgap traps: R = Generation·(np/ni² − 1)."""
        rate = 1 / structure.lifetime if structure.recombination else 0
        self.mesh.node_model(
            "Generation", f"{rate:.17e} * Intrinsic^2 / (DensityN + DensityP + 2*Intrinsic)"
        )
        # DEVSIM has no expm1(x), but x/B(x) is the same.
        self.mesh.node_model("Excess", "(PhiP - PhiN) / B(PhiP - PhiN)", like="exp(PhiP - PhiN)")

    def _continuity(self, structure: Structure, carrier: int) -> None:
        """Scharfetter–Gummel.

        `Onward` is the one-way flow from n0 to n1, as a current; the flow back is Onward·exp(Rise).
        `Climb` is the rise of the carrier's energy along the edge.
        """
        mesh, c = self.mesh, "NP"[carrier]
        sign = ("(-1)", "1")[carrier]  # of the carrier's charge
        is_hot = carrier == 0 and "Theta" in self.unknowns
        own = ["Psi", f"Phi{c}", *["Theta"] * is_hot]
        self._mobility(structure, carrier, is_hot)
        mesh.add_edges(f"Scale{c}", CHARGE * self.vt * mesh.silicon * self._depth)
        climb = f"Conducts * ({sign} * (Psi@n1 - Psi@n0) - (Band{c}@n1 - Band{c}@n0))"
        mesh.edge_model(f"Climb{c}", climb, ["Psi"])
        rise, ease = f"Conducts * {sign} * (Phi{c}@n1 - Phi{c}@n0)", f"B(Climb{c})"
        if is_hot:
            rise, ease = f"{rise} + {energy.RISE}", energy.EASE
        density = f"exp(Band{c}@n0 + Conducts * {sign} * (Phi{c}@n0 - Psi@n0))"
        mesh.edge_model(f"Rise{c}", rise, own)
        mesh.edge_model(f"Onward{c}", f"Scale{c} * Mobility{c} * {ease} * {density}", own)
        mesh.edge_model(f"Drive{c}", f"Rise{c} / B(Rise{c})", own, like=f"exp(Rise{c})")
        mesh.edge_model(f"Current{c}", f"-{sign} * Onward{c} * Drive{c}", own)

        self.mesh.node_model(f"Loss{c}", f"{sign} * Weight * Generation * Excess")
        self.mesh.node_model(f"Stored{c}", f"{sign} * Weight * Density{c}")
        mesh.call(
            "equation",
            name=f"Phi{c}Row",
            variable_name=f"Phi{c}",
            node_model=f"Loss{c}",
            time_node_model=f"Stored{c}",
            edge_model=f"Current{c}",
        )

    def _mobility(self, structure: Structure, carrier: int, is_hot: bool) -> None:
        """`Slow` is the mobility at low field, and `Sway` is d ln Mobility/d ln Slow."""
        mesh, c = self.mesh, "NP"[carrier]
        mesh.add_edges(f"Slow{c}", mesh.mean(material.low_field_mobility(structure, carrier)))
        velocity = material.saturation_velocity(structure.temperature, carrier)
        share, sway = "1", "1"
        if structure.field_mobility and structure.mobility is None and is_hot:
            share, sway = energy.slowing(self.vt / (structure.relaxation_time * velocity**2))
        elif structure.field_mobility and structure.mobility is None:
            mesh.add_edges(f"Pace{c}", self.vt / (mesh.length * velocity))
            # Caughey–Thomas, with exponent 2 for electrons and 1 for holes, rounded at E = 0.
            square = f"(Slow{c} * Pace{c} * (Psi@n0 - Psi@n1))^2"
            share = (f"(1 + {square})^(-0.5)", f"1 / (0.99 + (1e-4 + {square})^0.5)")[carrier]
            sway = f"1 / (1 + {square})"
        mesh.edge_model(f"Mobility{c}", f"Slow{c} * {share}", ["Theta" if is_hot else "Psi"])
        if carrier == 0:
            mesh.edge_model("Sway", sway, [])

    def put(self, solution: Real) -> None:
        for name, values in zip(self.unknowns, solution.reshape(-1, self.mesh.size), strict=True):
            self.mesh.set_nodes(name, values)
        if self._surface:
            self._surface.follow(solution[: self.mesh.size])

    def linearise(self, solution: Real) -> System:
        """`solution` holds each unknown in turn, at every node in the grid's order."""
        mesh = self.mesh
        self.put(solution)
        try:
            with quiet():
                parts = mesh.devsim.get_matrix_and_rhs(format="csr")
        except mesh.devsim.error as error:
            raise AnalysisError("the carrier densities overflow") from error
        # DEVSIM numbers the equations of all open devices together.
        rows = np.empty((len(self.unknowns), mesh.size), dtype=int)
        for row, name in zip(rows, self.unknowns, strict=True):
            row[mesh.order] = mesh.call("get_equation_numbers", variable=name)
        own = rows.ravel()
        residual = -np.asarray(parts["static"]["rhs"])
        static, dynamic = (
            sparse.csr_array(
                tuple(np.asarray(parts[kind][key]) for key in ("av", "ai", "ap")),
                shape=(residual.size, residual.size),
            )[own][:, own]
            for kind in ("static", "dynamic")
        )
        if self._surface:
            static = static + self._surface.jacobian(solution[: mesh.size])
        return System(residual[own], static, dynamic)
