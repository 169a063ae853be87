"""The polar statement with soft voltage, rating and angle limits, as the manual gives them. Ramp limits stay hard."""

from dataclasses import replace

import numpy as np

from tests.oracles.statement import Statement


class SoftStatement(Statement):
    def __init__(self, problem, charging=None):
        self._buses = [network.buses for network in problem.networks]
        widened = [
            replace(b, vm_min_pu=np.maximum(b.vm_min_pu - 0.5, 0.1), vm_max_pu=b.vm_max_pu + 0.5) for b in self._buses
        ]
        networks = tuple(
            replace(network, buses=buses) for network, buses in zip(problem.networks, widened, strict=True)
        )
        super().__init__(replace(problem, networks=networks), charging)

    def _violation(self, name, present, price, doubling):
        """A violation v costs price·(v + v² / (2·doubling)) an hour."""
        violation = self.variables.add(name, 0, np.inf, present)
        self._cost.add(violation, 0, self.hours * price)
        self._cost.add(violation, 1, self.hours * price / (2 * doubling))
        return violation

    def _add_square(self, rows, variables, sign):
        """A conductance to ground takes the square of its voltage."""
        self._add_circuits(rows >= 0, [0, 0, sign, 0, 0, 0, 1, 0], [(1, 1, variables)], [rows])

    def _network(self):
        super()._network()
        soft = self.problem.soft
        for sign, end in ((1, "max"), (-1, "min")):
            limit = np.array([getattr(buses, f"vm_{end}_pu") for buses in self._buses])
            rows = self.rows.add(f"vm_{end}", -np.inf, sign * limit**2, self.energised)
            self._add_square(rows, self.variables.blocks["vm"], sign)
            beyond = self._violation(f"beyond_{end}", self.energised, soft.voltage_price, soft.voltage_doubling_pu)
            self._linear.add(rows, beyond, -2 * limit)

            rows, per_rad = self.rows.blocks["angle"], 180 / np.pi
            price, doubling = soft.angle_price * per_rad, soft.angle_doubling_deg / per_rad
            self._linear.add(rows, self._violation(f"angle_{end}", rows >= 0, price, doubling), -sign)

        rating = self._each("branches.rating_mva") / self.base
        for end in ("s_from", "s_to"):  # |S|² − 2·R·v − v² ≤ R²
            rows = self.rows.blocks[end]
            over = self._violation(
                f"{end}_over", rows >= 0, soft.overload_price * self.base, soft.overload_doubling * rating
            )
            self._linear.add(rows, over, -2 * rating)
            self._add_square(rows, over, -1)
