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
List the shortest path to each terminal that the listed links reach more slowly, or not at all.
Return the largest such delay, as a share of the least time or of `time_scale` if that is less.
Delays up to `negligible` add nothing.
"""
function grow_links!(c::Commodity, network::Network, times, time_scale, negligible)
    least, last_link = shortest_paths(network, c, legal_links(network, c), times)
    listed, _ = shortest_paths(network, c, c.links, times)
    worst, path_links = 0.0, Int[]
    for n in terminals(c)
        isfinite(least[n]) || throw(Failure(:input, "no route joins nodes $(c.root) and $n"))
        listed[n] > least[n] || continue
        delay = (listed[n] - least[n]) / min(listed[n], time_scale)
        worst = max(worst, delay)
        while delay > negligible && n != c.root
            push!(path_links, last_link[n])
            n = c.near[last_link[n]]
        end
    end
    union!(c.links, path_links)
    return worst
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
