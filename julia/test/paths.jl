function network_of(links; through)
    n = length(links)
    return NMOPEC.Network(
        through = through,
        tail = first.(links),
        head = last.(links),
        alpha = zeros(n),
        power = zeros(n),
        preload = zeros(n),
        fixed_time = zeros(n),
        free_flow_time = ones(n, 1),
        capacity = fill(Inf, n, 1),
    )
end

function commodity_of(network, root, terminal; inbound = false)
    commodity = NMOPEC.Commodity(network, root, inbound)
    commodity.background[terminal] = 1.0
    return commodity
end

@testset "lists of links" begin
    # Node 2 is a zone, node 5 a dead end, and link 5 a self-loop.
    links = [1 => 2, 2 => 4, 1 => 3, 3 => 4, 3 => 3, 3 => 5, 1 => 4, 3 => 1]
    network = network_of(links, through = [false, false, true, true, true])
    times = [1.0, 1, 2, 2, 0, 1, 5, 1]

    @testset "inbound = $inbound" for (root, terminal, inbound) in [(1, 4, false), (4, 1, true)]
        c = commodity_of(network, root, terminal, inbound = inbound)
        @test NMOPEC.grow_links!(c, network, times, 1.0, 0.0) == Inf
        @test sort(c.links) == [3, 4]
        @test NMOPEC.grow_links!(c, network, times, 1.0, 0.0) == 0

        jammed = times + 6 * (eachindex(times) .== 3)
        @test NMOPEC.grow_links!(c, network, jammed, 100.0, 0.6) ≈ 0.5
        @test sort(c.links) == [3, 4]
        @test NMOPEC.grow_links!(c, network, jammed, 2.0, 0.6) ≈ 2.5
        @test sort(c.links) == [3, 4, 7]

        whole = NMOPEC.list_all_links!(commodity_of(network, root, terminal, inbound = inbound), network)
        @test sort(whole.links) == [3, 4, 7]
    end

    stranded = commodity_of(network, 5, 1)
    @test failure_of(() -> NMOPEC.grow_links!(stranded, network, times, 1.0, 0.0)).kind == :input
end

@testset "circling flow is cancelled" begin
    network = network_of([1 => 2, 2 => 3, 3 => 4, 4 => 2, 3 => 2, 4 => 5], through = fill(true, 5))
    flow = [1.0, 13, 6, 5, 7, 1]
    NMOPEC.cancel_cycles!(flow, network, commodity_of(network, 1, 5), [2, 3, 4, 5])
    @test flow == [1, 1, 1, 0, 0, 1]
end
