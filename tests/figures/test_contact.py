"""The contact's force, size and free boundary against exact solutions."""

import math
from pathlib import Path

import numpy as np
import pytest
from hard_cases import BALL, changed, flat, known

import femopt
from femopt.case import load_case
from femopt.results.free_boundary import free_boundary

CASES = Path(__file__).with_name("cases")


def solve(case, cells=None, *overrides):
    sizes = [f"mesh.cells={cells}"] if cells else []
    return femopt.solve(load_case(case, [*sizes, "exact=null", "output.guarantee=false", *overrides]))


def vertices(solution):
    record = solution._record()
    return free_boundary(record.mesh.points, record.mesh.cells, record.point_data, record.fronts).points


@pytest.mark.parametrize("cells", [12, 16, 20])
def test_bounds_that_leave_one_height_make_it_unique(cells):
    case = {"problem": "poisson", "mesh": {"shape": "rectangle"}, "boundary": {}}
    solution = solve(case | {"lower": "0.5*(x < 0.1)", "upper": "0.5 + (x < 0.9)"}, cells, "stopping.rule=tight")
    assert solution.u == pytest.approx(0.5)
    assert "not unique" not in " ".join(solution.summary["warnings"])


def test_contact_that_meets_a_fixed_boundary():
    force, size = 4 - 3 * math.pi / 4, 4 - math.pi / 4
    case = load_case(CASES / "contact-at-boundary.yaml", ["exact=null", "output.guarantee=false"])
    adaptive = femopt.study(case, adaptive=True, max_nodes=2000).summary["levels"][-1]
    uniform = solve(case, 64).summary
    for contact in adaptive["contact"], uniform["contact"]:
        assert abs(contact["force"] - force) <= min(contact["force_error"], 0.005 * force)
        assert abs(contact["area"] - size) <= contact["area_error"]
    assert uniform["contact"]["area"] == pytest.approx(size, rel=0.03)
    assert "degenerate" in uniform["notes"][0]


@pytest.mark.parametrize("rule", ["discretization", "tight"])
def test_degenerate_contact_has_a_wide_error_and_a_note(rule):
    summary = solve(CASES / "degenerate.yaml", 48, f"stopping.rule={rule}").summary
    assert [summary["contact"][key] for key in ("area", "area_error", "force")] == pytest.approx([4, 4, 0])
    assert "degenerate" in summary["notes"][0]


def test_a_gap_that_only_decays_is_not_certain_contact():
    case = {"problem": "poisson", "mesh": {"shape": "interval", "cells": 400}, "reaction": 2500, "lower": 0}
    contact = solve(case | {"boundary": {"left": 1}}).summary["contact"]
    assert contact["area"] <= contact["area_error"]


def test_a_punch_is_in_contact_up_to_its_edge():
    solution = solve(CASES / "punch.yaml", 96)
    contact = solution.summary["contact"]
    assert abs(contact["area"] - 0.09 * math.pi) <= contact["area_error"] < 0.002
    # The last ring of nodes on the punch is the same on three meshes in a row, and so is the force.
    assert abs(contact["force"] + 2 * math.pi / math.log(0.3)) <= contact["force_error"]
    np.testing.assert_allclose(np.hypot(*vertices(solution).T), 0.3, atol=0.01 * solution.summary["h"])


def test_a_block_in_a_solid_has_its_volume():
    block = "where(max(abs(x - 0.5), abs(y - 0.5), abs(z - 0.5)) <= 0.25, 1, -1)"
    contact = solve({"problem": "poisson", "mesh": {"shape": "box", "cells": 8}, "lower": block}).summary["contact"]
    assert contact["area"] == pytest.approx(0.125)


@pytest.mark.parametrize(
    ("case", "cells", "size"),
    [
        (flat(1), 100, 1.4),
        (flat(2), 64, 0.49 * math.pi),
        (flat(3), 20, 0.343 * 4 / 3 * math.pi),
        (flat(2, inner_load="-20"), 128, 0.49 * math.pi),
        ("catenoid", 96, 0.756903549868995**2 * math.pi),
    ],
    ids=["1D", "2D", "3D", "load that jumps", "film"],
)
def test_size_and_position_are_known_to_a_small_part_of_a_cell(case, cells, size):
    solution = solve(case, cells)
    dimension, h = solution.summary["dimension"], solution.summary["h"]
    radius = (size / [2, math.pi, 4 / 3 * math.pi][dimension - 1]) ** (1 / dimension)
    error = abs(solution.summary["contact"]["area"] - size)
    assert error <= 0.04 * h * dimension * size / radius
    assert np.abs(np.linalg.norm(vertices(solution), axis=1) - radius).mean() < 0.07 * h


def test_the_size_converges_at_second_order():
    levels = femopt.study(changed(BALL, mesh={"cells": 48}, exact=None), levels=3).summary["levels"]
    errors = [abs(level["contact"]["area"] - math.pi * 0.697965148223374**2) for level in levels]
    assert errors[0] > 3.5 * errors[1] > 3.5**2 * errors[2]


def test_another_energy_with_another_growth():
    """With p = 3 and a load of −1 the gap grows as (2/3)·d^(3/2)."""
    case = known("max(x - 0.437, 0)^1.5*2/3", {"shape": "interval", "cells": 100}, "p_laplace", exponent=3)
    contact = solve(case | {"load": -1, "lower": 0}).summary["contact"]
    assert abs(contact["area"] - 0.437) <= 0.03 / 100


@pytest.mark.parametrize("cells", ["[49, 24]", "[25, 12, 3]"])
def test_the_end_of_signorini_contact(cells):
    """In a slab the contact is a face, and nothing depends on z."""
    u = "hypot(x, y)^1.5*cos(1.5*atan2(abs(y), x))"
    mesh = {"x": [-1, 1]} | ({"shape": "rectangle"} if cells.count(",") == 1 else {"shape": "box", "z": [0, 0.25]})
    case = {"problem": "poisson", "mesh": mesh, "lower": {"bottom": 0}}
    solution = solve(case | {"boundary": dict.fromkeys(("left", "right", "top"), u)}, cells)
    contact, h, width = solution.summary["contact"], solution.summary["h"], mesh.get("z", [0, 1])[1]
    assert contact["area"] == pytest.approx(width, abs=0.1 * h * width)
    assert contact["force"] == pytest.approx(width, rel=5e-3)
    assert vertices(solution)[:, 0].max() == pytest.approx(0, abs=0.25 * h)
    assert not vertices(solution)[:, 1].any()


@pytest.mark.parametrize("cells", [8, 16])
@pytest.mark.parametrize("preconditioner", ["auto", "amg", "direct"])
def test_a_bound_that_ends_with_its_region_acts_as_one_that_drops_out_of_reach(cells, preconditioner):
    def area(**elsewhere):
        case = {"problem": "poisson", "mesh": {"shape": "rectangle"}, "load": -2.5}
        case |= {"regions": {"corner": "x + y < 0.569"}, "lower": {"corner": -0.01, **elsewhere}}
        changes = "stopping.rule=tight", f"solver.preconditioner={preconditioner}"
        return solve(case, cells, *changes).summary["contact"]["area"]

    assert area() == pytest.approx(area(default=-10), rel=1e-6)


@pytest.mark.parametrize(
    ("load", "gap", "unique"), [("cos(pi*x)", 1, False), ("cos(pi*x)", 0.01, True), ("cos(pi*x) - 0.1", 1, True)]
)
@pytest.mark.parametrize("initial", [-1, 0])
def test_balanced_loads_leave_the_height_open_unless_both_bounds_are_met(load, gap, unique, initial):
    case = {"problem": "poisson", "mesh": {"shape": "rectangle"}, "load": load, "boundary": {}, "initial": initial}
    summary = solve(case | {"lower": -gap, "upper": gap}, 32, "stopping.rule=tight").summary
    assert ("not unique" in " ".join(summary["warnings"])) != unique
