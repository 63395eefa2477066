@testset "exponential cones give the same prices" begin
    problem, market = example(opt_out = -3.0)
    plain, conic = (equilibrium(problem, market, tight(conic = conic)) for conic in (false, true))
    @test conic.prices ≈ plain.prices rtol = 1e-6
    @test conic.flows ≈ plain.flows rtol = 1e-6
end

@testset "the model for a conic solver" begin
    problem, market = example(opt_out = -3.0)
    scenarios = NMOPEC.first_scenarios(problem, true, NMOPEC.no_lists())
    model = Model()
    NMOPEC.build_equilibrium!(model, problem, market, scenarios, NMOPEC.Form(true, true))
    @test objective_function_type(model) == QuadExpr
    @test all(F != NonlinearExpr for (F, _) in list_of_constraint_types(model))

    # Ipopt can solve it once each power cone is written out by its definition.
    for cone in all_constraints(model, Vector{AffExpr}, MOI.PowerCone{Float64})
        (x, y, z), α = constraint_object(cone).func, constraint_object(cone).set.exponent
        @constraint(model, x^α * y^(1 - α) >= z)
        delete(model, cone)
    end
    set_optimizer(model, Ipopt.Optimizer)
    NMOPEC.prepare_ipopt(model, true)
    NMOPEC.set_start!(model, problem, scenarios)
    optimize!(model)
    prices = [dual(model[:clearing][ξ, k]) / problem.probability[ξ] for k in 1:2, ξ in 1:2]
    @test prices ≈ equilibrium(problem, market, tight()).prices rtol = 1e-6
end
