@testset "the optimizer" begin
    problem, market = example()
    solve(settings, monitor = NMOPEC.keep_going) =
        equilibrium(problem, market, settings, NMOPEC.no_lists(), monitor)
    function iterations(settings, stop_at = Inf)
        most = Ref(0)
        solve(settings, (round, iteration, gap) -> (most[] = max(most[], iteration)) < stop_at)
        return most[]
    end

    @test iterations(Settings()) > 3
    @test iterations(Settings(), 2) == 2
    @test iterations(Settings(seconds = 0.0)) == 0
    @test iterations(Settings(attributes = Dict("max_iter" => 3))) == 3
    @test_throws DomainError solve(Settings(), (_...) -> throw(DomainError(0)))
    @test failure_of(() -> solve(Settings(attributes = Dict("no_such" => 1)))).kind == :input
    @test failure_of(() -> NMOPEC.load_optimizer(name = "NoSuchSolver")).kind == :missing
    @test failure_of(() -> NMOPEC.load_optimizer(name = "Test")).kind == :input

    market.max_capacity .= 10
    @test occursin("meets the constraints", failure_of(() -> solve(Settings())).message)
end
