# The index sets of the program: who chooses what, and which flows are pooled.

"The site of a choice that goes unserved."
const OPT_OUT = 0

"One alternative of one pair."
struct Choice
    pair::Int
    site::Int
    utility::Float64  # before travel time and price
end

"""
All flow out of one root node, or all flow into it. A site is the root of one commodity of each
kind, and an origin of unserved trips the root of an outbound one. The trips' other ends are the
terminals. An inbound commodity is an outbound one on the reversed network, so a link is described
by its end `near` the root and its `far` end.
"""
struct Commodity
    root::Int
    inbound::Bool
    near::Vector{Int}  # link: node
    far::Vector{Int}  # link: node
    background::Dict{Int,Float64}  # terminal: trips
    riders::Dict{Int,Vector{Int}}  # terminal: the choices with a leg between it and the root
    links::Vector{Int}  # those that it may use; each lies on a way from the root to a terminal
end

"What has trips in one scenario. The rest gets no variable, so the program keeps an interior."
struct Scenario
    choices::Vector{Choice}
    alternatives::Dict{Int,Vector{Int}}  # pair: its choices
    customers::Dict{Int,Vector{Int}}  # site: the choices that buy there
    commodities::Vector{Commodity}
end

function Scenario(problem::Problem, ξ::Int)
    users = problem.users
    choices = list_choices(problem, ξ)
    buyers = findall(c -> c.site != OPT_OUT && users.service[c.pair] > 0, choices)
    return Scenario(
        choices,
        group(j -> choices[j].pair, eachindex(choices)),
        group(j -> choices[j].site, buyers),
        pool_legs(problem, ξ, choices),
    )
end

function list_choices(problem::Problem, ξ)
    users, sites = problem.users, problem.sites
    appeal = sites.attractiveness - problem.time_coefficient * sites.service_time
    choices = Choice[]
    for p in findall(>(0), users.trips[:, ξ])
        for k in findall(users.choice_sets[:, users.choice_set[p]])
            push!(choices, Choice(p, k, appeal[k]))
        end
        isfinite(users.opt_out[p]) && push!(choices, Choice(p, OPT_OUT, users.opt_out[p]))
    end
    return choices
end

"The legs of a choice that load the network, each as (root, inbound, terminal)."
function legs(problem::Problem, choice::Choice)
    r, s = problem.users.origin[choice.pair], problem.users.destination[choice.pair]
    if choice.site == OPT_OUT
        candidates = [(r, false, s)]
    else
        n = problem.sites.node[choice.site]
        candidates = [(n, true, r), (n, false, s)]
    end
    return filter(leg -> leg[3] != leg[1] && leg[3] != NO_DESTINATION, candidates)
end

function pool_legs(problem::Problem, ξ, choices)
    pools = Dict{Tuple{Int,Bool},Commodity}()
    pool(key...) = get!(() -> Commodity(problem.network, key...), pools, key)
    for (j, choice) in enumerate(choices), (root, inbound, terminal) in legs(problem, choice)
        push!(get!(Vector{Int}, pool(root, inbound).riders, terminal), j)
    end
    background = problem.background
    for p in findall(>(0), background.trips[:, ξ])
        trips, s = pool(background.origin[p], false).background, background.destination[p]
        trips[s] = get(trips, s, 0.0) + background.trips[p, ξ]
    end
    return Commodity[pools[key] for key in sorted_keys(pools)]
end

function Commodity(network::Network, root::Int, inbound::Bool)
    near, far = inbound ? (network.head, network.tail) : (network.tail, network.head)
    return Commodity(root, inbound, near, far, Dict(), Dict(), Int[])
end

terminals(c::Commodity) = sort!(collect(union(keys(c.background), keys(c.riders))))

"""
The nodes where listed links merge or where users' legs end. One link alone leads to any other
node, so conservation there just defines that link's flow, and needs no variable or constraint.
"""
function junctions(c::Commodity)
    arriving = group(a -> c.far[a], c.links)
    return filter(n -> length(arriving[n]) > 1 || haskey(c.riders, n), sorted_keys(arriving))
end

function links_to_junctions(c::Commodity)
    ends = Set(junctions(c))
    return filter(a -> c.far[a] in ends, c.links)
end

"The flow on every listed link, given `routed(a)` on those that lead to a junction."
function flows_between_junctions(c::Commodity, routed)
    flows = Dict{Int,AffExpr}(a => 1.0 * routed(a) for a in links_to_junctions(c))
    leaving = group(a -> c.near[a], c.links)
    function flow(a)
        if !haskey(flows, a)
            n = c.far[a]
            flows[a] = get(c.background, n, 0.0) + total(flow(b) for b in members(leaving, n))
        end
        return flows[a]
    end
    foreach(flow, c.links)
    return flows
end

"The trips between the root and node `n`, given those that make each choice."
trips_ending(c::Commodity, n, trips) = get(c.background, n, 0.0) + sum(trips[members(c.riders, n)])

"The trips that make each choice, if each pair splits evenly."
function even_split(problem::Problem, scenario::Scenario, ξ)
    share(p) = problem.users.trips[p, ξ] / length(scenario.alternatives[p])
    return Float64[share(choice.pair) for choice in scenario.choices]
end

"For each link that some commodity may use, those commodities."
function link_users(scenario::Scenario)
    users = Dict{Int,Vector{Int}}()
    for (c, commodity) in enumerate(scenario.commodities), a in commodity.links
        push!(get!(Vector{Int}, users, a), c)
    end
    return users
end

"The items under each value of `key`."
function group(key, items)
    groups = Dict{Int,Vector{Int}}()
    for item in items
        push!(get!(Vector{Int}, groups, key(item)), item)
    end
    return groups
end

members(groups::Dict{Int,Vector{Int}}, key) = get(Vector{Int}, groups, key)

sorted_keys(dict) = sort!(collect(keys(dict)))

sites_in_use(scenario::Scenario) = sorted_keys(scenario.customers)

links_in_use(scenario::Scenario) = sorted_keys(link_users(scenario))
