"""The convex program of a `random_spec`, for Ipopt. It uses nothing from pynmopec.

Flows are kept per starting node, which is neither engine's way.
"""

from collections import defaultdict
from types import SimpleNamespace

import casadi
import numpy as np
import pandas as pd

IPOPT = {
    "tol": 1e-11,
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
    "print_level": 0,
    "sb": "yes",
}


class Program:
    def __init__(self):
        self.variables, self.rows, self.lower, self.cost = [], [], [], 0

    def variable(self):
        self.variables.append(casadi.SX.sym("x"))
        return self.variables[-1]

    def require(self, expression, lower=0.0):
        """`lower <= expression <= 0`; gives the row's number."""
        self.rows.append(expression)
        self.lower.append(lower)
        return len(self.rows) - 1

    def solve(self):
        """A function that evaluates expressions at the optimum, and the rows' duals."""
        x = casadi.vertcat(*self.variables)
        program = {"x": x, "f": self.cost, "g": casadi.vertcat(*self.rows)}
        solver = casadi.nlpsol("ipopt", "ipopt", program, {"ipopt": IPOPT, "print_time": False})
        found = solver(x0=1.0, lbx=0.0, lbg=self.lower, ubg=0.0)
        assert solver.stats()["success"], solver.stats()["return_status"]

        def value(expressions):
            function = casadi.Function("value", [x], [casadi.vertcat(*expressions)])
            return np.array(function(found["x"])).ravel()

        return value, np.array(found["lam_g"]).ravel()


class Model:
    def __init__(self, spec):
        self.spec, self.program = spec, Program()
        network = spec["network"]
        links = network["links"]
        fixed = network["toll_weight"] * links.toll + network["length_weight"] * links.length
        self.links = links.assign(fixed=fixed).set_index("link")
        self.through = network["nodes"].set_index("node").through.to_dict()
        self.sites = spec["sites"]["table"].set_index("site")
        self.beta_time, self.beta_price = spec["utility"]["time"], spec["utility"]["price"]
        self.free_flow = {node: self._free_flow_times(node) for node in self.through}
        self.spending = 0  # expected operating cost, and capital cost

    def _usable(self, link, start):
        return link.to_node != start and (link.from_node == start or self.through[link.from_node])

    def _free_flow_times(self, start):
        least = dict.fromkeys(self.through, np.inf) | {start: 0.0}
        usable = [link for link in self.links.itertuples() if self._usable(link, start)]
        for link in usable * len(least):
            arrival = least[link.from_node] + link.free_flow_time + link.fixed
            least[link.to_node] = min(least[link.to_node], arrival)
        return least

    def add_investors(self):
        built, capacity = {}, self.sites.existing_capacity.to_dict()
        for investor in self.spec["investors"]:
            for row in investor.get("table", self.sites.reset_index()).to_dict("records"):
                offer = investor | row
                new = built[offer["site"], offer["name"]] = self.program.variable()
                capacity[offer["site"]] += new
                self.spending += offer["capital_linear"] * new + offer["capital_quadratic"] * new**2
        for site, most in self.sites.max_capacity.dropna().items():
            self.program.require(capacity[site] - most, -np.inf)
        return built, capacity

    def _choice_set(self, users, trip):
        sites = list(self.sites.index)
        if "eligible" in users:
            pairs = users["eligible"]
            listed = pairs[(pairs.origin == trip.origin) & (pairs.destination == trip.destination)]
            sites = list(listed.site) or sites
        if "max_detour" in users:
            outward, node = self.free_flow[trip.origin], self.sites.node
            longest = outward[trip.destination] + users["max_detour"]
            via = {k: outward[node[k]] + self.free_flow[node[k]][trip.destination] for k in sites}
            sites = [k for k in sites if via[k] <= longest]
        return sites

    def add_users(self, scenario, legs):
        """Fills in the legs' trips, and gives each site's demand."""
        demand = dict.fromkeys(self.sites.index, 0)
        for users in self.spec["users"]:
            for trip in users["trips"].itertuples():
                service = getattr(trip, "service", users.get("service", 1.0))
                total = 0
                for site in self.sites.loc[self._choice_set(users, trip)].itertuples():
                    appeal = site.attractiveness - self.beta_time * site.service_time
                    trips = self._alternative(scenario, appeal)
                    legs[trip.origin, site.node] += trips
                    legs[site.node, trip.destination] += trips
                    demand[site.Index] += service * trips
                    total += trips
                if "opt_out" in users:
                    trips = self._alternative(scenario, users["opt_out"])
                    legs[trip.origin, trip.destination] += trips
                    total += trips
                self.program.require(total - trip.trips * users.get("scale", 1) * scenario.demand)
        return demand

    def _alternative(self, scenario, appeal):
        trips = self.program.variable()
        entropy = trips * (casadi.log(trips) - 1 - appeal)
        self.program.cost += scenario.probability * entropy / self.beta_price
        return trips

    def add_roads(self, scenario, legs):
        background = self.spec["background"]
        for trip in background["trips"].itertuples():
            trips = trip.trips * background["scale"] * scenario.background
            legs[trip.origin, trip.destination] += trips
        links = self._changed(self.links, "links", scenario)
        flows = dict.fromkeys(links.index, casadi.SX(0))
        for start in sorted({a for a, b in legs if not pd.isna(b) and a != b}):
            self._add_commodity(start, legs, flows)
        for link in links.itertuples():
            flow, room = flows[link.Index], link.capacity * scenario.link_capacity
            delay = room * ((flow + link.preload) / room) ** (link.power + 1) / (link.power + 1)
            integral = link.free_flow_time * scenario.free_flow_time * (flow + link.alpha * delay)
            weight = scenario.probability * self.beta_time / self.beta_price
            self.program.cost += weight * (integral + link.fixed * flow)
        return list(flows.values())

    def _add_commodity(self, start, legs, flows):
        """Links into a zone where none of these trips end are left out: Ipopt needs room."""
        ends = {node for node, through in self.through.items() if through or (start, node) in legs}
        arriving = defaultdict(int)
        for link in self.links.itertuples():
            if self._usable(link, start) and link.to_node in ends:
                flow = self.program.variable()
                flows[link.Index] = flows[link.Index] + flow
                arriving[link.to_node] += flow
                arriving[link.from_node] -= flow
        for node in sorted(ends - {start}):
            self.program.require(arriving[node] - legs.get((start, node), 0))

    def add_market(self, scenario, demand, capacity):
        """Each site's supply, and the row whose dual is its price."""
        supplies, clearing = [], []
        for site in self._changed(self.sites, "sites", scenario).itertuples():
            supply = self.program.variable()
            cost = site.operating_linear * supply + site.operating_quadratic * supply**2
            self.spending += scenario.probability * scenario.operating_cost * cost
            self.program.require(supply - capacity[site.Index], -np.inf)
            clearing.append(self.program.require(demand[site.Index] - supply))
            supplies.append(supply)
        return supplies, clearing

    def _changed(self, base, kind, scenario):
        changes = self.spec["scenarios"][kind]
        changed = base.copy()
        changed.update(changes[changes.scenario == scenario.scenario].set_index(base.index.name))
        return changed


def solve_with_ipopt(spec):
    model, scenarios = Model(spec), spec["scenarios"]["table"]
    built, capacity = model.add_investors()
    flows, supplies, clearing = [], [], []
    for scenario in scenarios.itertuples():
        legs = defaultdict(int)
        supply, rows = model.add_market(scenario, model.add_users(scenario, legs), capacity)
        flows.append(model.add_roads(scenario, legs))
        supplies.append(supply)
        clearing.append(rows)
    model.program.cost += model.spending
    value, duals = model.program.solve()
    probability = scenarios.probability.to_numpy()
    supply = np.array(list(map(value, supplies)))
    prices = duals[np.array(clearing)] / probability[:, None]
    return SimpleNamespace(
        flows=np.array(list(map(value, flows))),
        supply=supply,
        prices=prices,
        capacity=value(capacity.values()),
        built=dict(zip(built, value(built.values()), strict=True)),
        provider_profit=probability @ (prices * supply).sum(axis=1) - value([model.spending])[0],
    )
