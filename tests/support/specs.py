"""Cases for tests. A spec is a case.toml as a dict, with DataFrames in place of file names."""

import itertools
import json

import numpy as np
import pandas as pd


def table(columns, *rows):
    return pd.DataFrame(list(rows), columns=columns.split())


def write_case(folder, spec):
    folder.mkdir(parents=True)
    lines = ["format = 1", 'name = "test"']
    for section, content in spec.items():
        repeated = isinstance(content, list)
        for index, keys in enumerate(content if repeated else [content]):
            lines.append(f"[[{section}]]" if repeated else f"[{section}]")
            for key, value in keys.items():
                if isinstance(value, pd.DataFrame):
                    file = f"{key}.csv" if section == "network" else f"{section}{index}-{key}.csv"
                    value.to_csv(folder / file, index=False)
                    value = file
                lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    (folder / "case.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder


def diamond():
    """Two congested two-way roads from `west` to `east`, with a site on each."""
    roads = [("west", "north", 4), ("north", "east", 5), ("west", "south", 6), ("south", "east", 4)]
    both_ways = [(*ends, t, 80.0) for a, b, t in roads for ends in ((a, b), (b, a))]
    trips = table("origin destination trips", ("west", "east", 100.0), ("east", "west", 60.0))
    return {
        "network": {"links": table("from_node to_node free_flow_time capacity", *both_ways)},
        "utility": {"time": 0.5, "price": 0.05},
        "users": [{"name": "drivers", "trips": trips}],
        "sites": {
            "table": table("site node", ("N", "north"), ("S", "south")),
            "operating_linear": 10,
            "operating_quadratic": 0.05,
        },
        "investors": [{"name": "market", "capital_linear": 20, "capital_quadratic": 0.1}],
    }


def extend(frame, *rows):
    return pd.concat([frame, pd.DataFrame(list(rows), columns=frame.columns)], ignore_index=True)


def random_spec(seed, *, n_through=6):
    """A small case that uses every option of the model, and has a unique equilibrium."""
    rng = np.random.default_rng(seed)
    through, zones = [f"n{i}" for i in range(n_through)], ["z0", "z1"]
    nodes = through + zones
    links = _random_links(rng, through, zones)
    sites = _random_sites(rng, nodes)
    return {
        "network": {
            "links": links,
            "nodes": pd.DataFrame({"node": nodes, "through": [n in through for n in nodes]}),
            "toll_weight": 0.4,
            "length_weight": 0.1,
        },
        "utility": {"time": rng.uniform(0.08, 0.25), "price": rng.uniform(0.02, 0.08)},
        "users": _random_users(rng, nodes),
        "background": {"trips": _random_trips(rng, nodes, 6), "scale": 0.8},
        "sites": {"table": sites},
        "investors": _random_investors(rng),
        "scenarios": _random_scenarios(rng),
    }


def _random_links(rng, through, zones):
    ring = list(zip(through, through[1:] + through[:1], strict=True))
    connectors = [(zone, str(n)) for zone in zones for n in rng.choice(through, 2, replace=False)]
    ends = [pair for a, b in ring + connectors for pair in ((a, b), (b, a))]
    ends += [tuple(map(str, rng.choice(through, 2))) for _ in range(len(through) // 2 + 1)]
    count = len(ends)
    return pd.DataFrame(ends, columns=["from_node", "to_node"]).assign(
        link=[f"a{i}" for i in range(count)],
        free_flow_time=rng.uniform(1, 6, count),
        capacity=rng.uniform(30, 90, count),
        alpha=rng.uniform(0.1, 0.6, count),
        power=rng.choice([1.0, 2.0, 2.5, 4.0], count),
        length=rng.uniform(1, 5, count),
        toll=rng.choice([0.0, 0.0, 2.0], count),
        preload=rng.uniform(5, 20, count),
    )


def _random_sites(rng, nodes):
    """Site k0 has no limit, so an equilibrium exists."""
    return pd.DataFrame(
        {
            "site": ["k0", "k1", "k2", "k3"],
            "node": [nodes[0], *map(str, rng.choice(nodes, 3))],
            "attractiveness": rng.uniform(-0.5, 0.5, 4),
            "service_time": rng.uniform(0, 4, 4),
            "existing_capacity": [0, rng.uniform(0, 10), rng.uniform(20, 200), 0],
            "max_capacity": [np.nan, rng.uniform(15, 60), np.nan, np.nan],
            "operating_linear": rng.uniform(5, 15, 4),
            "operating_quadratic": rng.choice([0.0, 0.02, 0.1], 4),
        }
    )


def _random_trips(rng, nodes, count):
    pairs = list(itertools.product(nodes, nodes))
    chosen = [pairs[i] for i in rng.choice(len(pairs), count, replace=False)]
    return table("origin destination", *chosen).assign(trips=rng.uniform(5, 30, count))


def _random_users(rng, nodes):
    commuters = _random_trips(rng, nodes, 4)
    origin, destination, _ = commuters.iloc[0]
    eligible = table("origin destination site", *((origin, destination, k) for k in ("k0", "k2")))
    vans = _random_trips(rng, nodes, 3).assign(service=rng.uniform(0.5, 2.5, 3))
    home = str(rng.choice(nodes))
    errands = table("origin destination trips", (home, None, 15.0), (home, home, 10.0))
    return [
        {"name": "commuters", "trips": commuters, "scale": 1.2, "eligible": eligible},
        {"name": "vans", "trips": vans, "opt_out": rng.uniform(-4, -1), "max_detour": 9.0},
        {"name": "errands", "trips": errands, "service": 0.7, "opt_out": rng.uniform(-5, -2)},
    ]


def _random_investors(rng):
    offers = pd.DataFrame({"site": ["k1", "k3"], "capital_linear": rng.uniform(5, 20, 2)})
    return [
        {
            "name": "anywhere",
            "capital_linear": rng.uniform(8, 16),
            "capital_quadratic": float(rng.choice([0.0, 0.05, 0.2])),
        },
        {"name": "local", "table": offers, "capital_quadratic": rng.uniform(0.1, 0.5)},
    ]


def _random_scenarios(rng):
    factors = ("demand", "background", "link_capacity", "free_flow_time", "operating_cost")
    scenarios = pd.DataFrame({name: rng.uniform(0.7, 1.3, 3) for name in factors})
    scenarios.insert(0, "scenario", ["x", "y", "z"])
    return {
        "table": scenarios.assign(probability=rng.dirichlet([4, 4, 4])),
        "links": table("scenario link capacity free_flow_time", ("y", "a0", 20.0, 7.5)),
        "sites": table("scenario site operating_linear operating_quadratic", ("z", "k0", 18, 0.03)),
    }


def map_tables(spec, change):
    """A copy of the spec, with each of its tables changed."""
    if isinstance(spec, pd.DataFrame):
        return change(spec.copy())
    if isinstance(spec, dict):
        return {key: map_tables(value, change) for key, value in spec.items()}
    return [map_tables(item, change) for item in spec] if isinstance(spec, list) else spec
