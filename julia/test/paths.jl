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

    load!(c, times) = NMOPEC.load_shortest_paths!(zeros(8), c, network, times, Float64[])

    @testset "inbound = $inbound" for (root, terminal, inbound) in [(1, 4, false), (4, 1, true)]
        c = commodity_of(network, root, terminal, inbound = inbound)
        @test load!(c, times) == [0, 0, 1, 1, 0, 0, 0, 0]
        @test sort(NMOPEC.list_near_ties!(c, network, times).links) == [3, 4]
        @test isempty(NMOPEC.junctions(c))

        jammed = times + 0.999 * (eachindex(times) .== 3)
        @test sort(NMOPEC.list_near_ties!(c, network, jammed).links) == [3, 4, 7]
        @test NMOPEC.junctions(c) == [terminal]

        empty!(c.links)
        @test sort(NMOPEC.list_all_links!(c, network).links) == [3, 4, 7]
    end

    @test failure_of(() -> load!(commodity_of(network, 5, 1), times)).kind == :input
end

@testset "circling flow is cancelled" begin
    network = network_of([1 => 2, 2 => 3, 3 => 4, 4 => 2, 3 => 2, 4 => 5], through = fill(true, 5))
    flow = [1.0, 13, 6, 5, 7, 1]
    NMOPEC.cancel_cycles!(flow, network, commodity_of(network, 1, 5), [2, 3, 4, 5])
    @test flow == [1, 1, 1, 0, 0, 1]
end
