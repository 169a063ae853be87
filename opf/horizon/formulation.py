"""The multiperiod OPF as a program, the same for every method. Block t is step t."""

from opf.devices import devices_of
from opf.devices.kind import Layout
from opf.horizon.soft_limits import add_easing
from opf.model.problem import HorizonProblem
from opf.program import Program
from opf.program.builder import ProgramBuilder


def formulate(problem: HorizonProblem) -> tuple[Program, Layout]:
    builder = ProgramBuilder()
    layout = add_horizon(builder, problem)
    return builder.build(), layout


def add_horizon(builder: ProgramBuilder, problem: HorizonProblem) -> Layout:
    """State the problem in an empty builder. Scenarios and contingencies can be added after it."""
    for network, load in zip(problem.networks, problem.load_mva, strict=True):
        builder.add_block(network, load / network.base_mva)
    layout = Layout()
    for kind in devices_of(problem):
        kind.formulate(builder, layout)
    if problem.soft is not None:
        add_easing(builder, problem)
    return layout
