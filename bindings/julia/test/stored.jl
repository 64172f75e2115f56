# A kept file is never rewritten: a new format gets a new file beside it. Each holds a list. First comes a fit of TABLE
# less its entries (1, 2) and (6, 3), and then that fit in four containers. From format 2 on, the Hermitian fit of
# [1 2im; -2im 1] follows, and from format 3 on, the nearest matrix to [3 0; 0 1] whose first entry is at most 1,
# and a fit with the parameters [1, -2, 0.5].
using Serialization

const TABLE = [10.0^(j - 1) + (i - 4) * j for i in 1:8, j in 1:4]

# `SVD` has had a further parameter since Julia 1.8, so files do not pass between the two sides of that.
kept(format) = joinpath(@__DIR__, "stored", "format_$(format)_julia_$(VERSION < v"1.8" ? "1.5" : "1.12").jls")

round_trip(thing) = deserialize(seekstart(let buffer = IOBuffer(); serialize(buffer, thing); buffer end))

@testset "the kept file of format $format opens" for format in 0:3
    for things in (deserialize(kept(format)), deserialize(IOBuffer(read(kept(format)))))
        fit, pair, table, named, list = things
        for result in (fit, pair..., table[:only], named.model, list...)
            @test result isa Crfdr.Result{Float64} && result.status == :converged && result.structure == :general
            @test result ≈ TABLE atol = 1e-6
            @test isempty(result.multipliers) && isempty(result.parameters)
        end
        @test pair isa Vector{Crfdr.Result{Float64}} && named.name == :Result
        @test round_trip(fit) == fit
        format >= 1 && @test fold_in(fit, [18 NaN 151 NaN]) ≈ [18 44 151 1068] atol = 1e-6
        format >= 2 && @test things[6] ≈ [1.5 1.5im; -1.5im 1.5] atol = 1e-6
        format >= 3 && @test things[7].multipliers ≈ [2] atol = 1e-4
        format >= 3 && @test things[8].parameters ≈ [1, -2, 0.5] atol = 1e-4
    end
end

@testset "a round trip changes no bit" begin
    bounded = crfdr([3 0; 0 1], 2; constraints = ([1 0 0 0], -Inf, 1))
    hermitian = crfdr([1 2im; -2im 1], 1; structure = :psd)
    # The complex number makes a reference of the type of the entries.
    results = round_trip(Any[1.0im, hermitian, bounded])[2:end]
    for (old, new) in zip((hermitian, bounded), results), name in propertynames(old)
        @test name == :svd ? (old.svd...,) == (new.svd...,) : isequal(getproperty(old, name), getproperty(new, name))
    end
    @test round_trip(Dict(1 => Crfdr.Result, 2 => Crfdr.Result{Float64})) == Dict(1 => Crfdr.Result, 2 => Crfdr.Result{Float64})
end

@testset "each release's constructor works, and a later format is refused" begin
    fit = crfdr([1 2; 2 4], 1)
    fields = [getfield(fit, k) for k in 1:11]
    @test all(count -> Crfdr.Result(fields[1:count]...) == fit, (5, 9, 11)) && Crfdr.Result{Float64}(fields...) == fit
    later = Crfdr.Result(fit.svd, fit.status, fit.message, merge(fit.info, (format = 4,)), fit.history)
    @test occursin("has format 4, but this Crfdr reads formats up to 3", said(() -> round_trip(later)))
end
