# Opening the results that any release has stored with `serialize`. docs/julia.md lists the formats.

# Marks a stream, in its table, as one from before `Result` had a parameter.
struct Unparametrised end

function Serialization.deserialize(s::AbstractSerializer, ::Type{Result{T}}) where {T}
    fields(count) = Any[deserialize(s) for _ in 1:count]
    svd, status, message, info, history = fields(5)
    format = get(info, :format, 0)
    format <= FORMAT || throw(ArgumentError("this result has format $format, but this Crfdr reads formats up to $FORMAT: upgrade Crfdr"))
    further = if !haskey(s.table, Unparametrised)
        6
    else
        # The release that added the offsets and the options also made integers of the counts.
        info.iterations isa Integer ? 4 : 0
    end
    Result(svd, status, message, info, history, fields(further)...)
end

"The bytes that `serialize` writes for these things, without its header."
function encoded(things...)::Vector{UInt8}
    buffer = IOBuffer()
    foreach(thing -> serialize(Serializer(buffer), thing), things)
    take!(buffer)
end

const NAME_OF_RESULT = encoded(:Result, @__MODULE__)

"Whether these bytes come next. It reads none."
function comes_next(io::IO, bytes::Vector{UInt8})::Bool
    found = read(io, length(bytes))
    skip(io, -length(found))
    found == bytes
end

"Whether the parameters of a `Result` come next: none, as for `Result` itself, or a type of entries. It reads some bytes."
function has_parameters(s::Serializer)::Bool
    count = read(s.io, sizeof(Int32))
    count == reinterpret(UInt8, Int32[0]) && return true
    count == reinterpret(UInt8, Int32[1]) || return false
    # A `Dict` with one result goes on like that too, but then has its key.
    is_reference = any(tag -> comes_next(s.io, UInt8[tag]), (Serialization.SHORTBACKREF_TAG, Serialization.BACKREF_TAG))
    is_reference ? deserialize(s) === ComplexF64 : any(T -> comes_next(s.io, encoded(T)), (Float64, ComplexF64))
end

can_look_ahead(io::IOBuffer)::Bool = io.seekable
can_look_ahead(io::IOStream)::Bool = isfile(stat(io))

# Serialization decides from today's type whether parameters follow its name, and fails on formats 0 and 1 before it
# calls any method for `Result`. So this method stands before its own, and passes on all but that name without parameters.
function Serialization.deserialize_datatype(s::Serializer{<:Union{IOBuffer,IOStream}}, full::Bool)
    if !full && can_look_ahead(s.io) && comes_next(s.io, NAME_OF_RESULT)
        start = position(s.io)
        skip(s.io, length(NAME_OF_RESULT))
        if !has_parameters(s)
            seek(s.io, start + length(NAME_OF_RESULT))
            s.table[Unparametrised] = true
            s.table[s.counter] = Result{Float64}
            s.counter += 1
            return Result{Float64}
        end
        seek(s.io, start)
    end
    invoke(Serialization.deserialize_datatype, Tuple{AbstractSerializer,Bool}, s, full)
end
