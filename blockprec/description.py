"""What a system is made of, as plain values."""

from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from blockprec.analysis.defaults import core_of
from blockprec.condensation import ReducedSystem
from blockprec.condensation.condensed import AnyCells, StokesCells, stokes_cells
from blockprec.condensation.workspace import Workspace
from blockprec.errors import naming
from blockprec.io.convert.export import given_parts
from blockprec.solver.constraints import Border
from blockprec.system import BlockSystem, SaddleSystem, System, as_system

_SEARCHED_SIZE = 30_000  # reduced velocities; the search for rigid motions factorises their block
_KINDS = {BlockSystem: "hybridized", SaddleSystem: "two-field"}


def describe(system: System) -> dict[str, Any]:
    """Find what `blockprec info` prints.

    Args:
        system: Any system.

    Returns:
        Sizes, blocks, cells, the couplings between fields, symmetry and the null space.

    Example:
        >>> found = describe(blockprec.generate())
        >>> found["kind"], found["reduced_kind"], found["nullity"]
        ('hybridized', 'saddle point', 1)
    """
    with naming(as_system(system).path):
        work = Workspace(system)
        core, border = core_of(work)
        reduced = ReducedSystem(core, bubbles=True)
        null_space = _null_space(reduced, border)
    graph, kept = coupling_graph(system), {f: s.stop - s.start for f, s in reduced.slices.items()}
    eliminated = {f: n - kept.get(f, 0) for f, n in core.system.sizes.items() if n > kept.get(f, 0)}
    return {
        "file": system.path,
        "kind": _KINDS.get(type(system), "general"),
        "source": system.source,
        "description": system.description,
        "unknowns": system.sizes,
        "blocks": {
            name: {"shape": list(A.shape), "nnz": A.nnz} for name, A in system.blocks.items()
        },
        "given": given_parts(system),
        **_cells(reduced),
        "coupling": {field: list(graph[field]) for field in graph},
        "eliminable": _eliminable(graph, reduced, list(eliminated)),
        "eliminated": eliminated,
        "constraints": border.unit.size if border else 0,
        "reduced_fields": kept,
        "reduced_kind": "saddle point" if reduced.saddle else "one block",
        "reduced_unknowns": reduced.size,
        "dirichlet_unknowns": reduced.fixed().size,
        "symmetric": system.symmetric,
        "asymmetry": _asymmetry(work),
        **null_space,
        "rhs": None if system.rhs is None else [f for f, b in system.rhs.items() if b.any()],
    }


def coupling_graph(system: System) -> nx.Graph:
    """Find which fields meet in the matrix.

    Args:
        system: Any system.

    Returns:
        Fields as nodes, and an edge for each block that is not zero.

    Example:
        >>> sorted(coupling_graph(blockprec.generate())["p"])
        ['u']
    """
    graph = nx.Graph()
    graph.add_nodes_from(system.FIELDS)
    present = (name for name in system.SIGNS if name in system.blocks and system.blocks[name].nnz)
    graph.add_edges_from(system.BLOCKS[name] for name in present)
    return graph


def _null_space(reduced: ReducedSystem, border: Border | None) -> dict[str, Any]:
    searched = reduced.velocity.stop <= _SEARCHED_SIZE
    reduced.null.free_velocities(search=searched and reduced.velocity.stop > 0)
    count, pressures = reduced.nullspace.shape[1], reduced.null.pressures.shape[1]
    held = 0
    if border and count:
        Z = reduced.null.on_all_fields()
        lengths = np.sqrt((sp.diags_array(border.scale) @ Z).power(2).sum(axis=0))
        seen = (Z.T @ border.E).toarray() * border.unit / lengths[:, None]
        held = int(np.linalg.matrix_rank(seen, tol=1e-9))
    return {
        "nullity": count - held,
        "null_vectors": {"pressures": pressures, "motions": count - pressures, "constrained": held},
        "motions_searched": searched,
    }


def _asymmetry(work: Workspace) -> float:
    """The largest |K_ij - K_ji| in natural units, for the matrix as it was given."""
    system = work.system
    K = system.remainder if system.symmetric else system.matrix()
    if K is None:
        return max(system.asymmetry.values(), default=0.0)
    unit = sp.diags_array(1 / np.concatenate([work.scales[field] for field in system.FIELDS]))
    return float(abs((unit @ (K - K.T) @ unit).data).max(initial=0.0))


def _eliminable(graph: nx.Graph, reduced: ReducedSystem, local: list[str]) -> list[list[str]]:
    """The sets of whole fields that can go: every connected part needs a block to pivot on."""
    if not isinstance(reduced.condensed, StokesCells):
        whole = [field for field in local if field not in reduced.slices]
        return [whole] if whole else []
    sets = (fields for count in (1, 2) for fields in combinations(local, count))
    return [
        list(fields)
        for fields in sets
        if all(
            any(graph.has_edge(field, field) for field in part)
            for part in nx.connected_components(graph.subgraph(fields))
        )
    ]


def _cells(reduced: ReducedSystem) -> dict[str, Any]:
    """The cells, and how many of them have each number of local unknowns of each field."""
    reduction, system = reduced.condensed, reduced.system
    if isinstance(reduction, StokesCells):
        cells = stokes_cells(reduced.work)
        by_field = dict(zip(SaddleSystem.FIELDS, (cells.u.sizes, cells.p.sizes), strict=True))
    elif isinstance(reduction, AnyCells) and (local := reduction.eliminated):
        ends = np.cumsum([system.count({field: index}) for field, index in local.items()])
        parts, count = np.split(reduction.cells.of, ends[:-1]), reduction.cells.sizes.size
        by_field = {f: np.bincount(of, minlength=count) for f, of in zip(local, parts, strict=True)}
    else:
        return {"cells": 0}
    sizes, counts = np.unique(np.column_stack([*by_field.values()]), axis=0, return_counts=True)
    traces = {field: reduced.operator.part(field, span) for field, span in reduced.slices.items()}
    return {
        "cells": int(counts.sum()),
        "cells_given": isinstance(reduction, StokesCells) and system.cells is not None,
        "cell_sizes": [
            {**dict(zip(by_field, row, strict=True)), "cells": count}
            for row, count in zip(sizes.tolist(), counts.tolist(), strict=True)
        ],
        "traces": {
            field: "discontinuous" if block.is_facetwise() else "continuous"
            for field, block in traces.items()
            if reduced.hybridized
        },
    }
