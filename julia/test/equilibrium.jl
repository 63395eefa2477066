@testset "equilibrium conditions, opt_out = $opt_out" for opt_out in [-Inf, -3.0]
    problem, market = example(opt_out = opt_out)
    solution = equilibrium(problem, market, tight())
    for ξ in 1:2
        flows = solution.flows[:, ξ]
        t = NMOPEC.link_times(problem.network, ξ, flows)
        @test t[1] ≈ t[5] rtol = 1e-7
        via = [t[1] + t[2], t[3] + t[4]]
        weights = exp.([-0.5 * via - 0.1 * solution.prices[:, ξ]; opt_out - 0.5 * minimum(via)])
        trips = problem.users.trips[1, ξ]
        @test solution.supply[:, ξ] ≈ trips * weights[1:2] / sum(weights) rtol = 1e-7
        @test flows[1] + flows[5] + flows[3] ≈ trips + 10
        @test all(solution.supply[:, ξ] .<= solution.built .+ 1e-7)
    end
    rents = solution.prices - (5 .+ 0.02 * solution.supply)
    @test all(rents .> -1e-6)
    @test rents * problem.probability ≈ 8 .+ 0.04 * solution.built rtol = 1e-7

    traffic = user_equilibrium(problem, solution.prices, tight())
    @test traffic.demand ≈ solution.supply rtol = 1e-6
    @test traffic.flows ≈ solution.flows rtol = 1e-6

    whole = equilibrium(problem, market, tight(all_links = true))
    @test whole.prices ≈ solution.prices rtol = 1e-6
    @test whole.flows ≈ solution.flows rtol = 1e-6
end

@testset "the peak scenario pays for capacity, however unlikely" begin
    problem, market = example(demand = [100.0, 200.0], probability = [0.999, 0.001])
    solution = equilibrium(problem, market, tight())
    @test solution.prices[:, 1] ≈ 5 .+ 0.02 * solution.supply[:, 1] rtol = 1e-6
    peak = 5 .+ 0.02 * solution.built + (8 .+ 0.04 * solution.built) / 0.001
    @test solution.prices[:, 2] ≈ peak rtol = 1e-7
end

@testset "a scenario without users" begin
    solution = equilibrium(example(demand = [0.0, 50.0])..., tight())
    @test solution.supply[:, 1] == [0, 0]
    @test solution.flows[:, 1] ≈ [10, 0, 0, 0, 0] atol = 1e-6
    @test sum(solution.built) ≈ 50
end

@testset "prices where the equations leave no freedom" begin
    problem, market = example(demand = [10.0], probability = [1.0])
    problem.users.choice_sets[1] = false
    problem.background.trips[1] = 0
    market.existing_capacity .= market.max_capacity .= 40
    @test equilibrium(problem, market, tight()).prices[2] ≈ 5 + 0.02 * 10 rtol = 1e-7
end

@testset "short lists grow, and carry over" begin
    problem, market = example()
    scenarios = NMOPEC.first_scenarios(problem, false, NMOPEC.no_lists())
    for scenario in scenarios, commodity in scenario.commodities
        filter!(!=(5), commodity.links)  # the parallel link
    end
    rounds = Int[]
    monitor = (round, iteration, gap) -> (push!(rounds, round); true)
    grown = equilibrium(problem, market, tight(), NMOPEC.pack(scenarios), monitor)
    @test maximum(rounds) == 2
    @test grown.flows ≈ equilibrium(problem, market, tight(all_links = true)).flows rtol = 1e-6
    empty!(rounds)
    equilibrium(problem, market, tight(), grown.lists, monitor)
    @test maximum(rounds) == 1
end
