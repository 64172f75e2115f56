# Finding the shared library, and turning its error codes into exceptions.

const Handle = Ptr{Cvoid}
const Doubles = Ptr{Float64}
const LIBRARY = Ref{Ptr{Cvoid}}(C_NULL)

function load()::Ptr{Cvoid}
    haskey(ENV, "CRFDR_LIBRARY") && return dlopen(ENV["CRFDR_LIBRARY"])
    path = find_library(["libcrfdr", "crfdr"], [joinpath(@__DIR__, "..", "..", "..", "target", "release")])
    isempty(path) && error("libcrfdr was not found: run make in the checkout, or set CRFDR_LIBRARY to its path")
    dlopen(path)
end

function symbol(name::Symbol)::Ptr{Cvoid}
    LIBRARY[] == C_NULL && (LIBRARY[] = load())
    dlsym(LIBRARY[], name)
end

"A failed call of the library. `code` is a name such as `:invalid_argument`."
struct Error <: Exception
    code::Symbol
    message::String
end

Base.showerror(io::IO, error::Error) = print(io, "Crfdr.Error (", error.code, "): ", error.message)

message(s::Handle)::String = unsafe_string(ccall(symbol(:crfdr_message), Cstring, (Handle,), s))

function constant_name(namer::Symbol, code::Int32)::Symbol
    name = unsafe_string(ccall(symbol(namer), Cstring, (Int32,), code))
    Symbol(lowercase(replace(name, r"^CRFDR_(ERROR_)?" => "")))
end

check(s::Handle, code::Int32)::Nothing = code == 0 ? nothing : throw(Error(constant_name(:crfdr_error_name, code), message(s)))

"The texts that the function gives for 0, 1, and so on."
function listed(lister::Symbol)::Vector{String}
    texts = String[]
    while (text = ccall(symbol(lister), Cstring, (Int64,), length(texts))) != C_NULL
        push!(texts, unsafe_string(text))
    end
    texts
end

doubles(array::Array{Float64}) = array
doubles(array::AbstractArray) = Array{Float64}(coalesce.(array, NaN))
doubles(::Nothing) = C_NULL
