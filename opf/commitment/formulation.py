"""The commitment as a MILP: the devices' own program under the DC model, with a status on each decided generator.

Each variable of the program becomes its lower bound plus some linear pieces. For a decided generator, that bound, the
widths of the pieces and the sides of every link that concerns it alone are multiplied by its status.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from grid.arrays import Bools, Floats, Ints
from opf.commitment.milp import Milp, Term
from opf.commitment.outputs import Outputs
from opf.commitment.problem import CommitmentOptions, CommitmentProblem
from opf.commitment.statuses import add_statuses
from opf.convex.cones import ConeProgram, Constraint, Entries, sparse_rows, widened
from opf.convex.dc_model import DcModel
from opf.devices.commitment import CommitmentKind
from opf.devices.ramps import output_range
from opf.horizon.formulation import formulate
from opf.horizon.translation import read_dispatch
from opf.model.solution import Dispatch
from opf.program import Point, total

_MOST_PIECES = 24  # of one curved cost
_OVERLAP_PU = 1e-5
_GIVING_WAY = 10.0  # times the price of lost load: a balance or a branch limit gives way only if nothing else can
_MARGIN_SHARE = 0.25  # of the price of shortage, for a margin that may never be needed


class Formulation:
    def __init__(self, problem: CommitmentProblem, options: CommitmentOptions) -> None:
        self.problem, self.options, self.milp = problem, options, Milp()
        # Starts and stops are paid for through the binaries.
        self.horizon = horizon = problem.horizon.changed(**{CommitmentKind.FLEET: None})
        self.program, self.layout = formulate(horizon)
        self.model = DcModel(self.program, np.reshape(problem.loss_fraction, (-1, 1)))
        self.base, self._flow_rows, self._directed = horizon.network.base_mva, 0, np.zeros(0, int)
        self.steering: list[Ints] = []  # columns whose price only steers the search
        cones = self._bounded(self.model.cone_program(self.program))
        self._add_variables(cones)
        self._add_links(cones)
        self._add(cones.constraints["exclusive"])
        self._unbalanced = self._add(cones.constraints["balance"], may_give_way=True)
        self._add_margins(cones)
        if problem.holds_voltage:
            self._add_voltage_sources()

    def _bounded(self, cones: ConeProgram) -> ConeProgram:
        """No device that lacks a limit will ever need more than all the load and all the other devices together."""
        program, injects = self.program, np.flatnonzero(self.program.injection.real != 0)
        size = np.maximum(-cones.lower, cones.upper)[injects]
        others = np.bincount(program.block[injects], np.where(np.isfinite(size), size, 0), len(program.load))
        most, lower, upper = (2 * abs(self.model.demand).sum(axis=1) + others).max(), cones.lower, cones.upper.copy()
        needs = np.union1d(injects, np.flatnonzero(cones.quadratic > 0))
        upper[needs], lower = np.minimum(upper[needs], np.maximum(most, lower[needs])), lower.copy()
        lower[needs] = np.maximum(lower[needs], np.minimum(-most, upper[needs]))
        return replace(cones, lower=lower, upper=upper)

    def _add_variables(self, cones: ConeProgram) -> None:
        """Leaves the map from the MILP's columns to the program's variables in `_expansion` and `_offset`."""
        problem, milp, program, count = self.problem, self.milp, self.program, len(cones.linear)
        output = np.where(problem.decided[:, None], self.layout["p_mw"], -1)
        self._owner = np.full(count + 1, -1)  # the step and generator, as one number
        self._owner[output] = np.arange(output[..., 0].size).reshape(*output.shape[:2], 1)
        self._owner = self._owner[:-1]
        self._kept_links = self._links_without_ramps()
        links, owned = cones.constraints["links"].matrix[self._kept_links], self._owner >= 0
        uses = np.bincount(links.indices, minlength=count)
        injects = np.pad(program.injection.real != 0, (0, count - len(program.lower)))
        self._is_slack = (uses == 1) & ~injects & (cones.linear == 0) & (cones.quadratic == 0)
        matters = (injects | (uses > 0)) & ~self._is_slack
        origin = np.where(matters & np.isfinite(cones.lower), cones.lower, 0.0)
        at_origin = origin * (cones.linear + cones.quadratic * origin)

        lower, available = total(origin, output), output[..., 0] >= 0
        curves = self.horizon.cost_curves
        no_load = curves(lower * self.base) * self.horizon.step_h[:, None] * available
        self.statuses = add_statuses(milp, problem, no_load)
        milp.constant = cones.constant + at_origin.sum() - no_load.sum()

        span = cones.upper - origin
        parts = self._piece_counts(cones, span, output, no_load)
        position = np.arange(parts.max(initial=1))
        width = (span / parts)[:, None]
        middle = origin[:, None] + np.where(cones.quadratic[:, None] > 0, width, 0) * (position + 0.5)
        present = (position < parts[:, None]) & (matters & (cones.upper > cones.lower))[:, None]
        slope = cones.linear[:, None] + 2 * cones.quadratic[:, None] * middle
        self._pieces = pieces = milp.add_columns(present, (cones.lower - origin)[:, None], width, slope)
        variable, on = np.flatnonzero(owned), self.statuses.on.ravel()[self._owner[owned]]
        entries: list[Entries] = [(np.nonzero(present)[0], pieces[present], 1.0), (variable, on, origin[owned])]
        self._expansion, self._offset = sparse_rows((count, milp.width), entries), np.where(owned, 0.0, origin)

        own = self._pieces_of(output).reshape(*lower.shape, -1)
        move = output_range(self.horizon).move
        rise, fall = (limit / self.base for limit in problem.moves_mw or (move, move))
        self.outputs = Outputs(
            problem, self.statuses, available, lower, own, np.where(own >= 0, milp.upper[own], 0), rise, fall
        )

    def _piece_counts(self, cones: ConeProgram, span: Floats, output: Ints, no_load: Floats) -> Ints:
        """Enough chords that a curved cost is wrong by under a tenth of the gap."""
        curved, scale = cones.quadratic > 0, np.zeros(len(span) + 1)
        scale[output] = abs(no_load)[..., None]
        bow = cones.quadratic[curved] * span[curved] ** 2
        scale = scale[:-1][curved] + abs(cones.linear[curved]) * span[curved] + bow
        parts = np.ones(len(span), int)
        allowed = np.maximum(max(self.options.gap / 10, 1e-6) * scale, 1e-12)
        parts[curved] = np.clip(np.ceil(np.sqrt(bow / (4 * allowed))), 1, _MOST_PIECES)
        return parts

    def _links_without_ramps(self) -> Ints:
        """The ramp rows of a decided generator would forbid its starts. `Outputs` states them anew."""
        rows = [self.layout.rows.get(name) for name in ("ramp_p", "mean_ramp")]
        dropped = [group[:, self.problem.decided].ravel() for group in rows if group is not None]
        dropped += [self.layout.rows.get("ramp_q", np.zeros(0, int)).ravel()]
        return np.setdiff1d(np.arange(len(self.program.link_rhs)), np.concatenate(dropped))

    def _add_links(self, cones: ConeProgram) -> None:
        links, milp = cones.constraints["links"], self.milp
        matrix, side = links.matrix[self._kept_links], -links.offset[self._kept_links]
        constant = self._is_slack | ((cones.lower == cones.upper) & (self._owner < 0))
        least, most = _activity(matrix, cones, constant)
        lower, upper, matrix = side - most, side - least, _only(matrix, ~constant)
        owners = csr_array((self._owner[matrix.indices] + 1.0, matrix.indices, matrix.indptr), matrix.shape, copy=True)
        owners.eliminate_zeros()
        owner = owners.max(axis=1).toarray().ravel().astype(int) if matrix.shape[0] else np.zeros(0, int)
        alone = (owner > 0) & (owners.sum(axis=1) == owner * np.diff(owners.indptr))
        shift = matrix @ self._offset
        milp.add_matrix(matrix[~alone] @ self._expansion, (lower - shift)[~alone], (upper - shift)[~alone])

        top = np.ravel(self.outputs.lower + self.outputs.span)
        for sign, limit in ((1.0, upper), (-1.0, -lower)):
            can_bind = _activity(sign * matrix, cones, ~constant)[1] > limit
            can_bind |= _activity(sign * matrix, cones, self._owner < 0)[1] > 0  # while it is off
            rows = np.flatnonzero(alone & can_bind & np.isfinite(limit))
            unit, at = owner[rows] - 1, np.arange(len(rows))
            # A limit on output and reserve together is lower while the unit starts or stops.
            upwards = (sign * matrix[rows] @ (self._owner >= 0) > 0) & (limit[rows] > top[unit] - _OVERLAP_PU)
            entries = [(at, self.statuses.on.ravel()[unit], limit[rows])]
            for size, columns in self.outputs.capacity()[1:]:
                entries.append(
                    (at, columns.ravel()[unit], np.ravel(size)[unit] * upwards * (columns.ravel()[unit] >= 0))
                )
            status = sparse_rows((len(rows), self._expansion.shape[1]), entries)
            scaled = sign * matrix[rows] @ self._expansion - status
            milp.add_matrix(scaled, np.full(len(rows), -np.inf), -sign * shift[rows])
        surplus = self.columns("surplus_mw")
        most_surplus = total(cones.upper, self.layout["surplus_mw"])
        present = self.outputs.available & (surplus >= 0)
        milp.add_rows(present, [(1.0, surplus), (-most_surplus, self.statuses.on)], upper=0)

    def _pieces_of(self, variables: Ints) -> Ints:
        """(..., pieces) the columns that add up to some variables, above their lower bounds."""
        return np.where(variables[..., None] >= 0, self._pieces[variables], -1)

    def columns(self, quantity: str) -> Ints:
        """(steps, devices) the column of a quantity that is one linear variable from 0."""
        return self._pieces_of(self.layout[quantity])[..., 0, 0]

    def _add(self, constraint: Constraint, first: int = 0, may_give_way: bool = False) -> Ints:
        """Returns the (rows, 2) columns by which each row gives way upwards and downwards."""
        matrix, milp, shortage = constraint.matrix[first:], self.milp, self.horizon.shortage
        lower, count = -constraint.offset[first:] - matrix @ self._offset, matrix.shape[0]
        is_equal = constraint.cone == "zero"
        present = np.broadcast_to([True, is_equal], (count, 2)) & (may_give_way and shortage is not None)
        price = 0.0 if shortage is None else _GIVING_WAY * max(shortage.lost_load_price, shortage.surplus_price)
        slack = milp.add_columns(present, cost=price * self.base * self.horizon.step_h.max())
        row, way = np.nonzero(present)
        giving = sparse_rows((count, milp.width), [(row, slack[present], 1.0 - 2 * way)])
        rows = widened(csr_array(matrix @ self._expansion), milp.width) + giving
        milp.add_matrix(rows, lower, lower if is_equal else np.full(count, np.inf))
        return slack

    def _add_margins(self, cones: ConeProgram) -> None:
        """Headroom, and enough range for the swings of load within a step.

        Without a swing the rows on range follow from the others. HiGHS still finds its best cuts in them.
        """
        problem, milp, horizon, program = self.problem, self.milp, self.horizon, self.program
        every, shortage = np.ones(horizon.steps, bool), horizon.shortage
        headroom, up, down = (
            every * mw / self.base for mw in (problem.headroom_mw, problem.swing_up_mw, problem.swing_down_mw)
        )
        prices = (0.0, 0.0) if shortage is None else (shortage.lost_load_price, shortage.surplus_price)
        short, long = (_MARGIN_SHARE * price * self.base * horizon.step_h for price in prices)
        lacking = milp.add_columns((headroom + up > 0) & (shortage is not None), 0, headroom + up, short)
        excess = milp.add_columns((down > 0) & (shortage is not None), 0, down, long)
        spare = self.outputs.add_rows(milp, (headroom > 0) | bool(problem.may_trip))

        fixed = np.where((~problem.decided & ~horizon.network.is_converter)[:, None], self.layout["p_mw"], -1)
        room = total(cones.upper - self._offset, fixed)
        in_all = [*spare, (-1.0, self._pieces_of(fixed))]
        milp.add_rows(headroom > 0, [*in_all, (1.0, lacking)], lower=headroom - room.sum(axis=1))
        if problem.may_trip:
            self._add_cover_for_trips(spare, in_all, room.sum(axis=1), total(cones.upper, fixed), short)

        plain = np.pad(np.ones(len(program.lower), bool), (0, len(cones.linear) - len(program.lower)))
        plain &= self._owner < 0
        for quantity in ("unserved_mva", "surplus_mw"):
            plain[self.layout[quantity][self.layout[quantity] >= 0]] = False
        injecting = np.flatnonzero(program.block >= 0)
        entries = [(program.block[injecting], injecting, program.injection.real[injecting])]
        least, most = _activity(sparse_rows((horizon.steps, len(plain)), entries), cones, plain)
        demand = self.model.demand.sum(axis=1)
        step = np.repeat(np.arange(horizon.steps), [len(network.membership) for network in self.model.networks])
        giving = [np.where(step == np.arange(horizon.steps)[:, None], way, -1) for way in self._unbalanced.T]
        supply: list[Term] = [(1.0, self.columns("unserved_mva")), (1.0, giving[0]), (1.0, lacking)]
        milp.add_rows(every, [*self.outputs.capacity(), *supply], lower=demand + headroom + up - most)
        spilled: list[Term] = [(-1.0, self.columns("surplus_mw")), (-1.0, giving[1]), (-1.0, excess)]
        milp.add_rows(every, [(self.outputs.lower, self.statuses.on), *spilled], upper=demand - down - least)

    def _add_cover_for_trips(
        self, spare: list[Term], in_all: list[Term], room: Floats, fixed_most: Floats, price: Floats
    ) -> None:
        """The other generators have the spare capacity to replace any one that may trip."""
        milp, outputs, every = self.milp, self.outputs, np.ones(self.horizon.steps, bool)
        cover = milp.add_columns(every)
        milp.add_rows(every, [*in_all, (-1.0, cover)], -room, -room)
        lacking = milp.add_columns(every & (self.horizon.shortage is not None), cost=price)
        self.steering.append(lacking[lacking >= 0])
        own: list[Term] = [*spare, (outputs.lower, self.statuses.on), (1.0, outputs.pieces)]
        shared = [(1.0, np.broadcast_to(columns[:, None], fixed_most.shape)) for columns in (cover, lacking)]
        tripped = np.isin(np.arange(fixed_most.shape[1]), self.problem.may_trip) & (
            outputs.available | (fixed_most > 0)
        )
        milp.add_rows(tripped, [*shared, *((-size, columns) for size, columns in own)], lower=fixed_most)

    def _add_voltage_sources(self) -> None:
        """Wind and storage cannot hold a voltage, so an island without a running generator loses all its load."""
        buses, unserved = self.horizon.network.generators.bus, self.columns("unserved_mva")
        for step, linear in enumerate(self.model.networks):
            machines = (linear.membership[:, buses] > 0) & linear.network.live_machines
            shed = np.where(linear.membership > 0, unserved[step], -1)
            load = linear.membership @ np.maximum(self.program.load[step].real, 0)
            needs = (load > 0) & ~(machines & ~self.problem.decided).any(axis=1)
            share = np.where(shed >= 0, self.milp.upper[shed], 0).sum(axis=1, keepdims=True).clip(1e-9)
            on = np.where(machines, self.statuses.on[step], -1)
            self.milp.add_rows(needs, [(1.0, on), (1 / share, shed)], lower=1)

    def add_violated_rows(self, x: Floats) -> bool:
        """State the branch limits that a point breaks. Returns whether there were any."""
        if self.options.network == "none" or not self.model.watch_overloads(self._variables(x)):
            return False
        flow = self.model.cone_program(self.program).constraints["flow"]
        self._add(flow, self._flow_rows, may_give_way=True)
        self._flow_rows = len(flow.offset)
        return True

    def add_directions(self, x: Floats) -> bool:
        """Give a binary to each storage unit that charges and discharges at once, which wastes power at no cost."""
        pairs, milp = self.program.exclusive, self.milp
        both = np.flatnonzero(self._variables(x)[pairs].min(axis=1) > _OVERLAP_PU)
        if not len(both := np.setdiff1d(both, self._directed)):
            return False
        self._directed, every = np.append(self._directed, both), np.ones(len(both), bool)
        charging, (charge, discharge) = milp.add_columns(every, 0, 1, integer=True), self._pieces[pairs[both], 0].T
        milp.add_rows(every, [(1.0, charge), (-milp.upper[charge], charging)], upper=0)
        milp.add_rows(every, [(1.0, discharge), (milp.upper[discharge], charging)], upper=milp.upper[discharge])
        return True

    def _variables(self, x: Floats) -> Floats:
        return self._expansion @ x[: self._expansion.shape[1]] + self._offset

    def on(self, x: Floats) -> Bools:
        """(steps, generators), those that are not decided included."""
        return np.where(self.problem.decided, x[self.statuses.on] > 0.5, self.horizon.running)

    def dispatch(self, x: Floats) -> Dispatch:
        z = self._variables(x)
        point = Point(z[: len(self.program.lower)], np.exp(1j * self.model.angles(z)))
        return read_dispatch(self.horizon, self.layout, point)


def _only(matrix: csr_array, columns: Bools) -> csr_array:
    kept = csr_array(matrix @ diags_array(1.0 * columns))
    kept.eliminate_zeros()
    return kept


def _activity(matrix: csr_array, cones: ConeProgram, columns: Bools) -> tuple[Floats, Floats]:
    """The least and the most that some variables, within their bounds, add to each row."""
    part = _only(matrix, columns).tocoo()
    ends = np.sort(part.data * np.stack([cones.lower[part.col], cones.upper[part.col]]), axis=0)
    return np.bincount(part.row, ends[0], matrix.shape[0]), np.bincount(part.row, ends[1], matrix.shape[0])
