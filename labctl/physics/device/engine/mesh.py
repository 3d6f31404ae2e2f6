"""The grid as a DEVSIM device, and its values as arrays in the grid's own order."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from labctl.physics.device.engine.library import load, quiet
from labctl.physics.device.grid import faces
from labctl.physics.device.structure import Structure
from labctl.twoport.matrix import Real

_serial = itertools.count()


def _triangles(shape: tuple[int, int]) -> list[int]:
    """Two to a cell, each as DEVSIM lists it: type, region, three nodes."""
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    kind, region = np.full_like(a, 2), np.zeros_like(a)
    return np.stack([kind, region, a, b, c, kind, region, a, c, d], axis=-1).ravel().tolist()


class Mesh:
    """A structure's grid as a DEVSIM device.

    One region holds silicon and oxide, told apart by the weights of its nodes and edges.
    """

    def __init__(self, structure: Structure) -> None:
        self.devsim = load()
        self.name = f"labctl{next(_serial)}"
        x, y = (a.ravel() for a in np.meshgrid(structure.x, structure.y, indexing="ij"))
        with quiet():
            self.devsim.create_gmsh_mesh(
                mesh=self.name,
                coordinates=np.stack([x, y, 0 * x], axis=-1).ravel().tolist(),
                elements=_triangles(structure.shape),
                physical_names=["body"],
            )
            self.devsim.add_gmsh_region(
                mesh=self.name, gmsh_name="body", region="body", material="silicon"
            )
            self.devsim.finalize_mesh(mesh=self.name)
            self.devsim.create_device(mesh=self.name, device=self.name)
        self.unknowns: Sequence[str] = ()  # by which each node model is differentiated
        self.shape, self.size = structure.shape, x.size
        # The grid's index of each of DEVSIM's nodes.
        self.order = np.array(self.call("get_node_model_values", name="coordinate_index"), int)
        self.call("edge_from_node_model", node_model="coordinate_index")
        self.tail, self.head = (self.edges(f"coordinate_index@n{n}").astype(int) for n in (0, 1))
        self.length = self.edges("EdgeLength")

        across, down = x[self.tail] != x[self.head], y[self.tail] != y[self.head]
        self.down = down & ~across
        # A cell's diagonal has no cross-section, save for rounding.
        self.section = np.where(across & down, 0, self.edges("EdgeCouple")) * structure.width
        walls = faces(structure.y)
        share = np.tile(np.diff(np.maximum(walls, 0)) / np.diff(walls), len(structure.x))
        self.volume = share * self.nodes("NodeVolume") * structure.width  # of silicon
        # The part of each edge's cross-section that lies in silicon.
        self.silicon = np.where(down, np.minimum(y[self.tail], y[self.head]) >= 0, share[self.tail])

    def call(self, command: str, **arguments: object) -> Any:
        with quiet():
            return getattr(self.devsim, command)(device=self.name, region="body", **arguments)

    def nodes(self, name: str) -> Real:
        values = np.empty(self.size)
        values[self.order] = self.call("get_node_model_values", name=name)
        return values

    def edges(self, name: str) -> Real:
        return np.array(self.call("get_edge_model_values", name=name))

    def set_nodes(self, name: str, values: Real) -> None:
        self.call("set_node_values", name=name, values=values.ravel()[self.order].tolist())

    def add_nodes(self, name: str, values: Real) -> None:
        """A quantity given at the nodes, which edges see as name@n0 and name@n1."""
        self.call("node_solution", name=name)
        self.set_nodes(name, values)
        self.call("edge_from_node_model", node_model=name)

    def add_edges(self, name: str, values: Real) -> None:
        self.call("edge_solution", name=name)
        self.set_edges(name, values)

    def set_edges(self, name: str, values: Real) -> None:
        self.call("set_edge_values", name=name, values=values.tolist())

    def node_model(self, name: str, expression: str, like: str = "") -> None:
        """A model and its derivatives, which are those of `like` where that is given."""
        self.call("node_model", name=name, equation=expression)
        for unknown in self.unknowns:
            slope = f"diff({like or expression}, {unknown})"
            self.call("node_model", name=f"{name}:{unknown}", equation=slope)

    def edge_model(self, name: str, expression: str, by: Sequence[str], like: str = "") -> None:
        """The same for an edge, differentiated `by` these unknowns at each of its ends."""
        self.call("edge_model", name=name, equation=expression)
        for end in (f"{unknown}@n{n}" for unknown in by for n in (0, 1)):
            slope = f"diff({like or expression}, {end})"
            self.call("edge_model", name=f"{name}:{end}", equation=slope)

    def mean(self, values: Real) -> Real:
        """Of a node quantity, on each edge."""
        return (values.ravel()[self.tail] + values.ravel()[self.head]) / 2

    def gather(self, values: Any) -> Any:
        """Half of each edge's value to either of its nodes."""
        total = np.zeros((self.size, *values.shape[1:]), dtype=values.dtype)
        np.add.at(total, self.tail, values / 2)
        np.add.at(total, self.head, values / 2)
        return total

    def close(self) -> None:
        with quiet():
            self.devsim.delete_device(device=self.name)
            self.devsim.delete_mesh(mesh=self.name)
