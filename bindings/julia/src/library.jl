# Finding the shared library, and turning its error codes into exceptions.

const Handle = Ptr{Cvoid}
const Doubles = Ptr{Float64}
const LIBRARY = Ref{Ptr{Cvoid}}(C_NULL)

const OLDEST_LIBRARY = v"0.3"

function recent(library::Ptr{Cvoid})::Ptr{Cvoid}
    found = VersionNumber(unsafe_string(ccall(dlsym(library, :crfdr_version), Cstring, ())))
    found >= OLDEST_LIBRARY || error("$(dlpath(library)) has the version $found, which is too old for this package: rebuild or upgrade it")
    library
end

function load()::Ptr{Cvoid}
    haskey(ENV, "CRFDR_LIBRARY") && return dlopen(ENV["CRFDR_LIBRARY"])
    checkout = normpath(joinpath(@__DIR__, "..", "..", "..", "target", "release"))
    folders = [checkout, joinpath(homedir(), ".local", "lib"), "/usr/local/lib"]
    path = find_library(["libcrfdr", "crfdr"], folders)
    isempty(path) && error("""
        libcrfdr was not found in $(join(folders, ", ")) or the system's search path.
        Pkg installs only this package's folder. In a clone of the repository that it came from, run
            make install PREFIX=\$HOME/.local
        or run `cargo build --release` there, and set ENV["CRFDR_LIBRARY"] to the library in target/release.""")
    dlopen(path)
end

"""
As `@ccall`, for a call that may take long. From Julia 1.12, other threads can collect garbage meanwhile.
Before that they wait for the next callback, which a solve has after every iteration.
"""
macro long_ccall(call)
    esc(VERSION >= v"1.12" ? :(@ccall gc_safe = true $call) : :(@ccall $call))
end

function symbol(name::Symbol)::Ptr{Cvoid}
    LIBRARY[] == C_NULL && (LIBRARY[] = recent(load()))
    dlsym(LIBRARY[], name)
end

"A failed call of the library. `code` is a name such as `:invalid_argument`."
struct Error <: Exception
    code::Symbol
    message::String
end

Base.showerror(io::IO, error::Error) = print(io, "Crfdr.Error (", error.code, "): ", error.message)

"The library's message, with Julia's names for its calls, and with positions that count from 1."
function message(s::Handle)::String
    text = unsafe_string(ccall(symbol(:crfdr_message), Cstring, (Handle,), s))
    foldl(replace, init = text, (
        r"(?<=\w\[)\d+(?=\](, which)? is)|(?<=entry )\d+(?= of (its output|the parameters))|(?<=, in entry )\d+" =>
            position -> string(parse(Int, position) + 1),
        r" with index_base 1|,? through crfdr_set_\w+" => "",
        r"^start\[" => "parameters[",
        "would fit index_base 0" => "would fit if they counted from 0",
        r"crfdr_(check_gradient|measure_stationarity)" => s"Crfdr.\1"))
end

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

"The array as the library takes it, with entries of type `T`."
packed(::Type{T}, array::Array{T}) where {T} = array
packed(T::Type, array::AbstractArray) = Array{T}(coalesce.(array, NaN))
doubles(array::AbstractArray) = packed(Float64, array)
doubles(::Nothing) = C_NULL

"The type in which the library takes these numbers."
scalar(array::AbstractArray)::Type = nonmissingtype(eltype(array)) <: Complex && eltype(array) != Missing ? ComplexF64 : Float64

# In the order of their numbers in crfdr.h.
const STRUCTURES = (:general, :psd, :complex, :hermitian_psd)

scalar(structure::Symbol)::Type = structure in STRUCTURES[3:4] ? ComplexF64 : Float64

const STRUCTURE_ADVICE = "for a complex X, pass structure = :complex or :hermitian_psd"

"Runs `work`, which converts numbers to `T`. If that fails on a complex one, the error names the remedy."
function naming_structure(work::Function, name::String, T::Type)
    try
        work()
    catch exception
        T == Float64 && exception isa InexactError || rethrow()
        # Julia 1.11 changed the fields.
        culprit = hasproperty(exception, :args) ? last(exception.args) : exception.val
        culprit isa Complex || rethrow()
        throw(ArgumentError("$name is complex, but the structure is real: $STRUCTURE_ADVICE"))
    end
end
