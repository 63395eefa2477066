# Solving: optimize over the listed links, list the shorter paths that appear, and repeat.

"Lists of links as they leave and re-enter: one column (scenario, commodity, link) per entry."
const Lists = Matrix{Int}

no_lists() = zeros(Int, 3, 0)

keep_going(round, iteration, delay) = true

"""
    equilibrium(problem, market, settings = Settings(), lists = no_lists(), monitor = keep_going)

The equilibrium: `flows` (link × scenario), `prices` and `supply` (site × scenario), `built` (by
offer), and `lists`, from which a later call on the same problem may start.
`monitor(round, iteration, delay)` hears of progress, and stops the solve by returning `false`.
"""
function equilibrium(
    problem::Problem,
    market::Market,
    settings::Settings = Settings(),
    lists::AbstractMatrix = no_lists(),
    monitor = keep_going,
)
    scale = Scale(typical_trips(problem), minimum(problem.probability) / problem.price_coefficient)
    build!(model, scenarios) = build_equilibrium!(model, problem, market, scenarios, Form(settings))
    model, scenarios, flows = solve_growing(build!, problem, settings, scale, lists, monitor)
    prices, supply = copy(market.operating_linear), zero(market.operating_linear)
    for (ξ, scenario) in enumerate(scenarios), k in sites_in_use(scenario)
        prices[k, ξ] = dual(model[:clearing][ξ, k]) / problem.probability[ξ]
        supply[k, ξ] = amount(model[:supply][ξ, k])
    end
    built = zero(market.capital_linear)
    for o in axes(model[:built], 1)
        built[o] = amount(model[:built][o])
    end
    return (flows = flows, prices = prices, supply = supply, built = built, lists = pack(scenarios))
end

"""
    user_equilibrium(problem, prices, settings = Settings(), lists = no_lists(), monitor = keep_going)

The users' equilibrium at `prices` (site × scenario): `flows`, `demand` (site × scenario) and `lists`.
"""
function user_equilibrium(
    problem::Problem,
    prices::AbstractMatrix,
    settings::Settings = Settings(),
    lists::AbstractMatrix = no_lists(),
    monitor = keep_going,
)
    given, scale = Matrix{Float64}(prices), Scale(typical_trips(problem), 1.0)
    build!(model, scenarios) = build_users!(model, problem, given, scenarios, Form(settings))
    model, scenarios, flows = solve_growing(build!, problem, settings, scale, lists, monitor)
    demand = zero(given)
    for (ξ, scenario) in enumerate(scenarios), k in sites_in_use(scenario)
        demand[k, ξ] = value(amount, site_demand(model, problem, scenario, ξ, k))
    end
    return (flows = flows, demand = demand, lists = pack(scenarios))
end

"Solve the model that `build!` makes until no commodity has a shorter path off its list."
function solve_growing(build!, problem::Problem, settings::Settings, scale, lists, monitor)
    deadline, negligible = time() + settings.seconds, settings.tolerance / 10
    scenarios = first_scenarios(problem, settings, lists)
    best, round, delay = nothing, 0, NaN
    while true
        round += 1
        model = new_model(settings, scale, settings.tolerance / 100)
        build!(model, scenarios)
        set_start!(model, problem, scenarios, scale)
        proceed = iteration -> monitor(round, iteration, delay)
        finished = run_optimizer!(model, settings, deadline - time(), proceed)
        if finished || best === nothing
            best = (model, scenarios, link_flows(model, problem.network, scenarios))
        end
        finished || return best
        delay = grow_lists!(scenarios, problem, best[3], negligible)
        get(ENV, "NMDEBUG", "") == "" || println((round, num_variables(model), barrier_iterations(model), solve_time(model), raw_status(model), delay))
        (delay > negligible && monitor(round, 0, delay)) || return best
    end
end

"The scenarios with their first lists: those given, else every link or the free-flow paths."
function first_scenarios(problem::Problem, settings::Settings, lists)
    scenarios = [Scenario(problem, ξ) for ξ in eachindex(problem.probability)]
    for (ξ, c, a) in eachcol(Lists(lists))
        push!(scenarios[ξ].commodities[c].links, a)
    end
    if settings.all_links
        for scenario in scenarios, commodity in scenario.commodities
            list_all_links!(commodity, problem.network)
        end
    elseif isempty(lists)
        grow_lists!(scenarios, problem, zero(problem.network.capacity), 0.0)
    end
    return scenarios
end

"Grow every list at the times of `flows`, and return the largest delay that there was."
function grow_lists!(scenarios, problem::Problem, flows, negligible)
    network, time_scale, worst = problem.network, 1 / problem.time_coefficient, 0.0
    for (ξ, scenario) in enumerate(scenarios)
        times = link_times(network, ξ, flows[:, ξ])
        for commodity in scenario.commodities
            worst = max(worst, grow_links!(commodity, network, times, time_scale, negligible))
        end
    end
    return worst
end

function pack(scenarios)
    entries = Int[]
    for (ξ, scenario) in enumerate(scenarios), (c, commodity) in enumerate(scenario.commodities)
        foreach(a -> push!(entries, ξ, c, a), commodity.links)
    end
    return Lists(reshape(entries, 3, length(entries) ÷ 3))
end

function typical_trips(problem::Problem)
    trips = filter(>(0), [vec(problem.users.trips); vec(problem.background.trips)])
    return isempty(trips) ? 1.0 : sum(trips) / length(trips)
end

function set_start!(model, problem, scenarios, scale)
    for x in all_variables(model)
        has_upper_bound(x) || start_value(x) !== nothing || set_start_value(x, scale.trips)
    end
    for (ξ, scenario) in enumerate(scenarios), (p, choices) in scenario.alternatives, j in choices
        set_start_value(model[:trips][ξ, j], problem.users.trips[p, ξ] / length(choices))
    end
end

"The value of a non-negative variable, which a conic solver may leave a hair below 0."
amount(x::VariableRef) = max(value(x), 0.0)

function link_flows(model::Model, network::Network, scenarios)
    flows, routed = zero(network.capacity), model[:routed]
    for (ξ, scenario) in enumerate(scenarios), (c, commodity) in enumerate(scenario.commodities)
        flow = zeros(size(flows, 1))
        for a in commodity.links
            flow[a] = amount(routed[ξ, c, a])
        end
        free = filter(a -> link_time(network, a, ξ, 0.0) == 0, commodity.links)
        flows[:, ξ] += cancel_cycles!(flow, network, commodity, free)
    end
    all(isfinite, flows) || throw(Failure(:solver, "$(solver_name(model)) gave no finite flows"))
    return flows
end

function versions()
    ipopt = MOI.get(Ipopt.Optimizer(), MOI.SolverVersion())
    return (Julia = string(VERSION), Ipopt = string(ipopt))
end
