"""A horizon problem in polar form, as plain arrays. It shares no code with the product's formulation or flows.

    minimise    constant + Σ_d cost[:, d]·x^(d + 1)
    subject to  row_lower ≤ linear·x + scatter·flows(gather·x) ≤ row_upper,    lower ≤ x ≤ upper

`gather` gives each circuit its angle difference and two magnitudes. `flows` gives P and Q at its from end, P and Q at
its to end, and |S|² at each. A circuit is a branch or a bus shunt in one step. Power is in p.u.
"""

import numpy as np
from scipy.sparse import csc_array

from tests.oracles.flexible import add_flexible_demand


class Table:
    """Named blocks of consecutive positions, each with bounds. An absent element has position −1."""

    def __init__(self):
        self.blocks, self.size, self._bounds = {}, 0, []

    def add(self, name, lower, upper, present=True):
        lower, upper, present = np.broadcast_arrays(lower, upper, present)
        positions = np.full(present.shape, -1)
        positions[present] = self.size + np.arange(present.sum())
        self.size += int(present.sum())
        self._bounds.append([lower[present], upper[present]])
        self.blocks[name] = positions
        return positions

    def bounds(self):
        return np.concatenate(self._bounds, axis=1)

    def unpack(self, vector):
        return {name: np.append(vector, 0.0)[positions] for name, positions in self.blocks.items()}

    def pack(self, blocks, vector):
        """Overwrite `vector` with the blocks that have a counterpart here."""
        for name, positions in self.blocks.items():
            if name in blocks and blocks[name].shape == positions.shape:
                vector[positions[positions >= 0]] = blocks[name][positions >= 0]
        return vector


class Triplets:
    def __init__(self):
        self._pieces = [[np.zeros(0, int), np.zeros(0, int), np.zeros(0)]]

    def add(self, rows, columns, values):
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        keep = (rows >= 0) & (columns >= 0)
        self._pieces.append([rows[keep], columns[keep], values[keep]])

    def matrix(self, shape):
        rows, columns, values = (np.concatenate(piece) for piece in zip(*self._pieces, strict=True))
        return csc_array((values, (rows, columns)), shape)


class Statement:
    """`charging` is (steps, units): True forbids discharge and False forbids charge. None allows both at once."""

    def __init__(self, problem, charging=None):
        self.problem, self.base = problem, problem.network.base_mva
        self.hours = problem.step_h[:, None]
        self.variables, self.rows, self.constant = Table(), Table(), 0.0
        self._linear, self._gather, self._scatter, self._cost = (Triplets() for _ in range(4))
        self._circuits, self._degree = [], 2
        self.energised, self.running = self._each("islands.energised"), self._each("live_generators")

        load = problem.load_mva / self.base
        self.p_rows = self.rows.add("p_balance", -load.real, -load.real, self.energised)
        self.q_rows = self.rows.add("q_balance", -load.imag, -load.imag, self.energised)
        self._network()
        self._generators()
        self._renewables()
        self._terminal(self._storage(charging))
        if problem.shortage is not None:
            self._shortage(load)
        if problem.get("flexible_demand") is not None:
            add_flexible_demand(self, self._linear, self._cost)

        self.circuits = np.concatenate(self._circuits, axis=1)
        count, width, height = self.circuits.shape[1], self.variables.size, self.rows.size
        self.linear = self._linear.matrix((height, width))
        self.gather = self._gather.matrix((3 * count, width))
        self.scatter = self._scatter.matrix((height, 6 * count))
        self.cost = self._cost.matrix((width, self._degree)).toarray()

    def _each(self, path):
        """An attribute of every step's network, stacked."""
        values = self.problem.networks
        for name in path.split("."):
            values = [getattr(value, name) for value in values]
        return np.array(values)

    def _add_circuits(self, present, data, inputs, outputs):
        """`inputs` are (slot, sign, variables), and `outputs` the rows that take each of the flows."""
        number = sum(piece.shape[1] for piece in self._circuits) + np.arange(present.sum())
        self._circuits.append(np.array([np.broadcast_to(item, present.shape)[present] for item in data], float))
        for slot, sign, columns in inputs:
            self._gather.add(3 * number + slot, columns[present], sign)
        for slot, rows in enumerate(outputs):
            self._scatter.add(rows[present], 6 * number + slot, 1.0)

    def _network(self):
        free = np.full(self.energised.shape, np.inf)
        for step, network in enumerate(self.problem.networks):
            free[step, network.islands.references] = 0
        va = self.variables.add("va", -free, free, self.energised)
        vm = self.variables.add("vm", self._each("buses.vm_min_pu"), self._each("buses.vm_max_pu"), self.energised)
        f, t = self.problem.network.branches.from_bus, self.problem.network.branches.to_bus
        closed = self._each("branches.in_service") & self.energised[:, f] & self.energised[:, t]

        low, high = self._each("branches.angle_min_rad"), self._each("branches.angle_max_rad")
        angle = self.rows.add("angle", low, high, closed & (np.isfinite(low) | np.isfinite(high)))
        self._linear.add(angle, va[:, f], 1)
        self._linear.add(angle, va[:, t], -1)
        limit = (self._each("branches.rating_mva") / self.base) ** 2
        ratings = [self.rows.add(name, -np.inf, limit, closed & np.isfinite(limit)) for name in ("s_from", "s_to")]

        series, tap = 1 / np.where(closed, self._each("branches.impedance_pu"), 1), self._each("branches.tap")
        near, far = self._each("branches.shunt_from_pu"), self._each("branches.shunt_to_pu")
        self._add_circuits(
            closed,
            [series.real, series.imag, near.real, near.imag, far.real, far.imag, abs(tap), np.angle(tap)],
            [(0, 1, va[:, f]), (0, -1, va[:, t]), (1, 1, vm[:, f]), (2, 1, vm[:, t])],
            [self.p_rows[:, f], self.q_rows[:, f], self.p_rows[:, t], self.q_rows[:, t], *ratings],
        )
        shunt = self._each("buses.shunt_pu")
        data = [0, 0, shunt.real, shunt.imag, 0, 0, 1, 0]
        self._add_circuits(self.energised & (shunt != 0), data, [(1, 1, vm)], [self.p_rows, self.q_rows])

    def _generators(self):
        ramps, fleet = self.problem.ramps, self.problem.network.generators
        p_ramp = (ramps.p_mw_per_h, ramps.previous_p_mw) if ramps else (None, None)
        q_ramp = (ramps.q_mvar_per_h, ramps.previous_q_mvar) if ramps else (None, None)
        self.p, self.least_p, self.most_p = self._output("p", "mw", self.p_rows, *p_ramp)
        p = self.p
        q, _, _ = self._output("q", "mvar", self.q_rows, *q_ramp)
        self._price("p", p, "generators.costs")
        if fleet.reactive_costs is not None:
            self._price("q", q, "generators.reactive_costs")
        lines = self.problem.network.dc_lines
        loss = -lines.loss_mw / self.base
        transfer = self.rows.add("dc_line", loss, loss, self.running[:, lines.sending])
        self._linear.add(transfer, p[:, lines.receiving], 1)
        self._linear.add(transfer, p[:, lines.sending], 1 - lines.loss_factor)

    def _output(self, name, unit, balance, rate, previous):
        least, most = (self._each(f"generators.{name}_{end}_{unit}") / self.base for end in ("min", "max"))
        move = np.full(least.shape, np.inf) if rate is None else self.hours * rate / self.base
        if previous is not None and rate is not None:
            reach = np.clip([previous / self.base - move[0], previous / self.base + move[0]], least[0], most[0])
            least[0], most[0] = np.where(np.isnan(previous), [least[0], most[0]], reach)
        output = self.variables.add(name, least, most, self.running)
        self._linear.add(balance[:, self.problem.network.generators.bus], output, -1)
        limited = np.isfinite(move) & self.running & np.roll(self.running, 1, axis=0)
        limited[0] = False
        ramp = self.rows.add(f"{name}_ramp", -move, move, limited)
        self._linear.add(ramp, output, 1)
        self._linear.add(ramp[1:], output[:-1], -1)
        return output, least, most

    def _price(self, name, output, path):
        """Each kink has a variable that is at least 0, and at least the output beyond the kink."""
        polynomial, kinks, jumps = (self._each(f"{path}.{part}") for part in ("polynomial", "kinks", "jumps"))
        self.constant += (self.hours * polynomial[..., 0])[self.running].sum()
        self._degree = max(self._degree, polynomial.shape[-1] - 1)
        for degree in range(1, polynomial.shape[-1]):
            self._cost.add(output, degree - 1, self.hours * polynomial[..., degree] * self.base**degree)
        present = self.running[..., None] & (jumps > 0)
        beyond = self.variables.add(f"{name}_beyond", 0, np.inf, present)
        hinge = self.rows.add(f"{name}_hinge", -np.inf, kinks / self.base, present)
        self._linear.add(hinge, output[..., None], 1)
        self._linear.add(hinge, beyond, -1)
        self._cost.add(beyond, 0, self.hours[..., None] * jumps * self.base)

    def _renewables(self):
        sites, connected = self.problem.wind, self.energised[:, self.problem.wind.bus]
        wind = self.variables.add("wind", 0, self.problem.wind_available_mw / self.base, connected)
        self._linear.add(self.p_rows[:, sites.bus], wind, -1)
        self._cost.add(wind, 0, self.hours * sites.cost_per_mwh * self.base)
        self._inverters("wind", sites, connected, [(1, wind)])

    def _inverters(self, name, fleet, working, injection):
        """P² + Q² ≤ rating². Each square is the power of a made-up unit shunt, whose voltage is that P or Q."""
        rated = working & ~np.isnan(fleet.rating_mva + np.zeros(len(fleet)))
        q = self.variables.add(f"{name}_q", -np.inf, np.inf, rated)
        self._linear.add(self.q_rows[:, fleet.bus], q, -1)
        circle = self.rows.add(f"{name}_circle", -np.inf, (fleet.rating_mva / self.base) ** 2, rated)
        for terms in (injection, [(1, q)]):
            self._add_circuits(rated, [0, 0, 1, 0, 0, 0, 1, 0], [(1, *term) for term in terms], [circle])

    def _energy_range(self):
        units = self.problem.storage
        return (
            np.tile(soc * units.energy_mwh / self.base, (len(self.hours), 1)) for soc in (units.min_soc, units.max_soc)
        )

    def _storage(self, charging):
        problem, units = self.problem, self.problem.storage
        working = self.energised[:, units.bus] & (problem.storage_available is None or problem.storage_available)
        into, out = (
            np.where(np.isnan(own), units.power_mw, own) / self.base * working * (units.energy_mwh > 0)
            for own in (units.charge_power_mw, units.discharge_power_mw)
        )
        charge = self.variables.add("charge", 0, into if charging is None else into * charging)
        discharge = self.variables.add("discharge", 0, out if charging is None else out * ~charging)
        energy = self.variables.add("energy", *self._energy_range())
        self._cost.add(discharge, 0, self.hours * units.cycling_cost_per_mwh * self.base)
        self._inverters("storage", units, working, [(1, discharge), (-1, charge)])
        self._linear.add(self.p_rows[:, units.bus], charge, 1)
        self._linear.add(self.p_rows[:, units.bus], discharge, -1)
        kept = (np.ones(working.shape) - units.self_discharge_per_h) ** self.hours
        carried = np.zeros(working.shape)
        carried[0] = kept[0] * problem.initial_mwh / self.base
        inflow = 0 if problem.inflow_mw is None else self.hours * problem.inflow_mw / self.base
        rows = self.rows.add("energy", carried, carried + inflow)  # the rest of the inflow is spilled
        self._linear.add(rows, energy, 1)
        self._linear.add(rows[1:], energy[:-1], -kept[1:])
        self._linear.add(rows, charge, -self.hours * units.charge_efficiency)
        self._linear.add(rows, discharge, self.hours / units.discharge_efficiency)
        return energy

    def _terminal(self, energy):
        terminal, capacity = self.problem.terminal, self.problem.storage.energy_mwh
        if (shortage := self.problem.shortage) is not None:
            # The terms judge a paper level, which the plan may set apart from the true one at 45% of a shortage price.
            true, share = energy, 0.45 * self.problem.storage.discharge_efficiency * self.base
            energy = self.variables.add("paper_energy", *self._energy_range())
            rows = self.rows.add("paper_energy", np.zeros(true.shape), 0)
            self._linear.add(rows, true, 1)
            self._linear.add(rows, energy, -1)
            lost_load_price = shortage.lost_load_price - self.problem.storage.cycling_cost_per_mwh
            for name, sign, price in (("lent", 1, lost_load_price), ("hidden", -1, shortage.surplus_price)):
                difference = self.variables.add(name, np.zeros(true.shape), capacity / self.base)
                self._linear.add(rows, difference, sign)
                self._cost.add(difference, 0, share * price)
        target = (self.problem.initial_mwh if terminal.target_mwh is None else terminal.target_mwh) / self.base
        weight = terminal.gamma * (self.base / 100) ** 2
        self.constant += weight * target @ target
        self._cost.add(energy[-1], 0, -2 * weight * target)
        self._cost.add(energy[-1], 1, weight)
        for number, goal in enumerate(terminal.goals):
            low, high = np.maximum(goal.lower_mwh, 0) / self.base, np.minimum(goal.upper_mwh, capacity) / self.base
            rows = self.rows.add(f"goal_{number}", low, high)
            self._linear.add(rows, energy[goal.step], 1)
            for name, sign, price in (("shortfall", 1, goal.shortfall_price), ("excess", -1, goal.excess_price)):
                miss = self.variables.add(f"{name}_{number}", 0, capacity / self.base, np.isfinite(price))
                self._linear.add(rows, miss, sign)
                self._cost.add(miss, 0, price * self.base)

    def _shortage(self, load):
        problem, network = self.problem, self.problem.network
        price = problem.shortage.lost_load_price * self.base * self.hours
        self.constant += (price * np.maximum(load.real, 0))[~self.energised & network.buses.in_service].sum()
        shed = self.variables.add("shed", 0, load.real, self.energised & (load.real > 0))
        self._linear.add(self.p_rows, shed, -1)
        self._linear.add(self.q_rows, shed, -load.imag / np.where(load.real > 0, load.real, 1))
        self._cost.add(shed, 0, price)
        held = False if problem.ramps is None else np.isfinite(problem.ramps.p_mw_per_h)
        most = np.where(held, self.most_p, self.least_p)
        surplus = self.variables.add("surplus", 0, most, self.running & (most > 0) & ~network.is_converter)
        self._linear.add(self.p_rows[:, network.generators.bus], surplus, 1)
        delivered = self.rows.add("delivered", 0, np.inf, surplus >= 0)
        self._linear.add(delivered, self.p, 1)
        self._linear.add(delivered, surplus, -1)
        self._cost.add(surplus, 0, problem.shortage.surplus_price * self.base * self.hours)
