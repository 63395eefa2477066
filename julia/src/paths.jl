# Shortest paths, and the commodities' lists of links.

"The links that the rules allow a commodity: none loops, returns to the root or passes a zone."
function legal_links(network::Network, c::Commodity)
    return filter(eachindex(c.near)) do a
        from, to = c.near[a], c.far[a]
        return to != from && to != c.root && (from == c.root || network.through[from])
    end
end

"""
Least times from the nodes `sources` over `links`, which run `from[a]` → `to[a]`, and the last link
of each node's path. Label correcting, first in, first out.
"""
function shortest_paths(network::Network, sources, links, from, to, times)
    n_nodes = length(network.through)
    least, last_link = fill(Inf, n_nodes), zeros(Int, n_nodes)
    leaving = group(a -> from[a], links)
    queue, queued = collect(Int, sources), falses(n_nodes)
    least[queue] .= 0.0
    while !isempty(queue)
        n = popfirst!(queue)
        queued[n] = false
        for a in members(leaving, n)
            m = to[a]
            least[n] + times[a] < least[m] || continue
            least[m], last_link[m] = least[n] + times[a], a
            queued[m] || push!(queue, m)
            queued[m] = true
        end
    end
    return least, last_link
end

function shortest_paths(network::Network, c::Commodity, links, times)
    return shortest_paths(network, [c.root], links, c.near, c.far, times)
end

"List every link that lies on a way from the root to a terminal."
function list_all_links!(c::Commodity, network::Network)
    links, steps = legal_links(network, c), ones(length(c.near))
    from_root, _ = shortest_paths(network, c, links, steps)
    to_terminal, _ = shortest_paths(network, terminals(c), links, c.far, c.near, steps)
    union!(c.links, filter(a -> isfinite(from_root[c.near[a]] + to_terminal[c.far[a]]), links))
    return c
end

"""
List the shortest paths at `flows`, and those that will be shortest once traffic has moved to them.
Each of `steps` moves 1/step of the traffic: the method of successive averages, which finds the
paths that matter at a small part of the cost of a solve.
"""
function list_paths!(scenario::Scenario, network::Network, ξ, trips, flows, steps)
    for step in steps
        times, loaded = link_times(network, ξ, flows), zero(flows)
        for commodity in scenario.commodities
            load_shortest_paths!(loaded, commodity, network, times, trips)
        end
        flows += (loaded - flows) / step
    end
    times = link_times(network, ξ, flows)
    foreach(commodity -> list_near_ties!(commodity, network, times), scenario.commodities)
    return scenario
end

"Add a commodity's trips to `loaded` along shortest paths, and those paths to its list."
function load_shortest_paths!(loaded, c::Commodity, network::Network, times, trips)
    least, last_link = shortest_paths(network, c, legal_links(network, c), times)
    listed = falses(length(times))
    listed[c.links] .= true
    for n in terminals(c)
        isfinite(least[n]) || throw(Failure(:input, "no route joins nodes $(c.root) and $n"))
        demand = trips_ending(c, n, trips)
        while n != c.root
            a = last_link[n]
            loaded[a] += demand
            listed[a] || push!(c.links, a)
            listed[a], n = true, c.near[a]
        end
    end
    return loaded
end

"The share by which a way may be slower than the shortest, and still be listed."
const NEAR_TIE = 0.005

"List each way into a listed node that is nearly as quick as the shortest, and may yet be used."
function list_near_ties!(c::Commodity, network::Network, times)
    links = legal_links(network, c)
    least, last_link = shortest_paths(network, c, links, times)
    listed, found = Set(c.far[c.links]), Int[]
    for a in filter(a -> c.far[a] in listed, links)
        least[c.near[a]] + times[a] < (1 + NEAR_TIE) * least[c.far[a]] || continue
        push!(found, a)
        while c.near[found[end]] != c.root
            push!(found, last_link[c.near[found[end]]])
        end
    end
    union!(c.links, found)
    return c
end

"""
What keeping to the lists costs: the share of all travel time that shorter paths would save or, if
that is more, the share by which they would raise the trips that choose a commodity.
"""
function list_gap(scenario::Scenario, problem::Problem, ξ, trips, flows)
    network, times = problem.network, link_times(problem.network, ξ, flows)
    saved, spent, gap = 0.0, floatmin(), 0.0
    for c in scenario.commodities
        least, _ = shortest_paths(network, c, legal_links(network, c), times)
        listed, _ = shortest_paths(network, c, c.links, times)
        gained, riding = 0.0, floatmin()
        for n in terminals(c)
            demand, delay = trips_ending(c, n, trips), listed[n] - least[n]
            riders = sum(trips[members(c.riders, n)])
            saved += demand * delay
            spent += demand * listed[n]
            gained += riders * expm1(min(problem.time_coefficient * delay, 500))
            riding += riders
        end
        gap = max(gap, gained / riding)
    end
    return max(gap, saved / spent)
end

"""
Take out of `flow` (by link) whatever circles on the links `free`, which take no time. Such
circling costs nothing, so an interior-point method leaves any amount of it.
"""
function cancel_cycles!(flow, network::Network, c::Commodity, free)
    steps = ones(length(flow))
    for a in free
        while flow[a] > 0
            used = filter(b -> flow[b] > 0, free)
            least, last_link = shortest_paths(network, [c.far[a]], used, c.near, c.far, steps)
            isfinite(least[c.near[a]]) || break
            cycle = [a]
            while c.near[cycle[end]] != c.far[a]
                push!(cycle, last_link[c.near[cycle[end]]])
            end
            flow[cycle] .-= minimum(flow[cycle])
        end
    end
    return flow
end
