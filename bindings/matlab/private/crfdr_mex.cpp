// The MEX file behind gateway.m, whose callers have checked every type and size in the request.
//
// Errors in a user's function are caught in guarded.m. What no `try` there can catch, such as
// Ctrl-C, is a C++ exception in both hosts, and crfdr.hpp holds that until the solver has unwound.
#include <algorithm>
#include <cctype>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <functional>

#include "crfdr.hpp"
#include "mex.h"

namespace {

struct Destroy {
    void operator()(mxArray *array) const { mxDestroyArray(array); }
};
using Array = std::unique_ptr<mxArray, Destroy>;

struct UserFunctionFailed {};

using Complex = std::complex<double>;

template <class Scalar> Array matrix(int64_t rows, int64_t columns, const Scalar *entries) {
    constexpr bool is_complex = std::is_same_v<Scalar, Complex>;
    const auto m = static_cast<mwSize>(rows), n = static_cast<mwSize>(columns);
    Array array(mxCreateDoubleMatrix(m, n, is_complex ? mxCOMPLEX : mxREAL));
    double *real = mxGetPr(array.get()), *imaginary = is_complex ? mxGetPi(array.get()) : nullptr;
    for (int64_t k = 0; k < rows * columns; k++) {
        real[k] = std::real(entries[k]);
        if (is_complex) imaginary[k] = std::imag(entries[k]);
    }
    return array;
}

// Copies `count` entries from `first` on. Both hosts drop an imaginary part that is zero.
template <class Scalar> void read(const mxArray *array, int64_t first, int64_t count, Scalar *out) {
    const double *real = mxGetPr(array), *imaginary = mxIsComplex(array) ? mxGetPi(array) : nullptr;
    for (int64_t k = 0; k < count; k++) {
        out[k] = real[first + k];
        if constexpr (std::is_same_v<Scalar, Complex>) out[k].imag(imaginary ? imaginary[first + k] : 0);
    }
}

std::string text(const mxArray *array) {
    char *characters = mxArrayToString(array);
    std::string copy = characters ? characters : "";
    mxFree(characters);
    return copy;
}

// "CRFDR_TIME_LIMIT" less its prefix, in lower case.
std::string lower(const char *constant, const char *prefix) {
    std::string name = constant + std::strlen(prefix);
    for (char &c : name) c = static_cast<char>(std::tolower(c));
    return name;
}

// Drops the imaginary parts that complex arithmetic leaves in the values of f, as long as they are rounding
// beside the largest real part.
class RealValues {
public:
    // Takes the first entry of `results`.
    double real(const mxArray *results) {
        Complex value;
        read(results, 0, 1, &value);
        if (!std::isfinite(value.real())) return value.real();
        if (!std::isfinite(value.imag())) return NAN;
        largest = std::max(largest, std::abs(value.real()));
        if (std::abs(value.imag()) > std::abs(most_complex.imag())) most_complex = value;
        if (++count >= values_for_size) judge(largest);
        return value.real();
    }

    // After a call of the library. If that saw too few values to know the size of f, it is taken as at least 1.
    void end() const { judge(std::max(largest, 1.0)); }

private:
    // About 100 roundings in single precision. A value's type does not tell in which precision it was computed.
    static constexpr double rounding = 1e-5;
    // f may cancel to 0 at the start, so its size is known only after so many values.
    static constexpr int64_t values_for_size = 5;

    void judge(double size) const {
        if (std::abs(most_complex.imag()) <= rounding * size) return;
        char message[160];
        std::snprintf(message, sizeof message,
                      "the value of f is %g%+gi, but must be real: its imaginary part is more than rounding",
                      most_complex.real(), most_complex.imag());
        throw crfdr::Error(CRFDR_ERROR_INVALID_ARGUMENT, message);
    }

    int64_t count = 0;
    double largest = 0;
    Complex most_complex;
};

struct Request {
    const mxArray *fields;
    RealValues *values;

    mxArray *operator[](const char *name) const { return mxGetField(fields, 0, name); }
    int64_t count(const char *name) const { return static_cast<int64_t>(mxGetNumberOfElements((*this)[name])); }
    const int64_t *whole(const char *name) const { return static_cast<const int64_t *>(mxGetData((*this)[name])); }
    const double *real(const char *name) const { return count(name) ? mxGetPr((*this)[name]) : nullptr; }

    // The field's entries, in `copy` if they have to be converted.
    const double *entries(const char *name, std::vector<double> &) const { return real(name); }
    const Complex *entries(const char *name, std::vector<Complex> &copy) const {
        copy.resize(static_cast<std::size_t>(count(name)));
        read((*this)[name], 0, count(name), copy.data());
        return copy.data();
    }

    // Calls the function in the field `name`. Its outputs must have these rows and columns, two numbers for each.
    // They come back in one column. A null argument is left out.
    Array results(const char *name, std::initializer_list<Array> arguments, const std::vector<int64_t> &sizes) const {
        const std::vector<double> numbers(sizes.begin(), sizes.end());
        Array label(mxCreateString(name)), shapes = matrix(2, static_cast<int64_t>(sizes.size() / 2), numbers.data());
        std::vector<mxArray *> inputs = {(*this)["call"], label.get(), shapes.get(), (*this)[name]};
        for (const Array &argument : arguments)
            if (argument) inputs.push_back(argument.get());
        mxArray *outputs[2] = {};
        if (mexCallMATLABWithTrap(2, outputs, static_cast<int>(inputs.size()), inputs.data(), "feval"))
            throw UserFunctionFailed{};
        Array ok(outputs[0]), result(outputs[1]);
        if (!mxIsLogicalScalarTrue(ok.get())) throw UserFunctionFailed{};
        return result;
    }

    // The argument t, which is null without parameters.
    Array parameters(const double *t) const { return count("parameters") ? matrix(count("parameters"), 1, t) : nullptr; }

    // The sizes of a function's outputs, followed by that of dt if there are parameters.
    std::vector<int64_t> with_dt(std::vector<int64_t> sizes) const {
        if (count("parameters")) sizes.insert(sizes.end(), {count("parameters"), 1});
        return sizes;
    }

    template <class Scalar>
    void call(const char *name, std::initializer_list<Array> arguments, int64_t rows, int64_t columns,
              Scalar *out) const {
        read(results(name, arguments, {rows, columns}).get(), 0, rows * columns, out);
    }

    double number(const char *name, std::initializer_list<Array> arguments) const {
        double value = 0;
        call(name, arguments, 1, 1, &value);
        return value;
    }

    double value_of_f(std::initializer_list<Array> arguments) const {
        return values->real(results("f", arguments, {1, 1}).get());
    }
};

// A function that gives the value and the gradient together, and is called once for each point.
template <class Scalar> struct Combined {
    Request in;
    int64_t rows, columns;
    std::vector<Scalar> point, results;
    std::vector<double> parameters, dt;

    double value(const Scalar *x, const double *t) {
        if (results.empty() || !std::equal(point.begin(), point.end(), x) || !std::equal(parameters.begin(), parameters.end(), t)) {
            const Array both = in.results("f", {matrix(rows, columns, x), in.parameters(t)}, in.with_dt({1, 1, rows, columns}));
            const double real_value = in.values->real(both.get());
            results.resize(static_cast<std::size_t>(1 + rows * columns));
            results[0] = real_value;
            read(both.get(), 1, rows * columns, results.data() + 1);
            point.assign(x, x + rows * columns);
            parameters.assign(t, t + in.count("parameters"));
            dt.resize(parameters.size());
            read(both.get(), 1 + rows * columns, in.count("parameters"), dt.data());
        }
        return std::real(results[0]);
    }
};

template <class Scalar> void set_objective(crfdr::BasicSolver<Scalar> &solver, Request in, int64_t m, int64_t n) {
    std::vector<Scalar> copy;
    const std::string form = text(in["form"]);
    const int64_t parameters = in.count("parameters");
    if (form == "dense data") {
        solver.set_dense_data(in.entries("values", copy), in.real("weights"));
    } else if (form == "sampled data") {
        solver.set_sampled_data(in.count("rows"), in.whole("rows"), in.whole("cols"), 1, in.entries("values", copy),
                                in.real("weights"));
    } else if (form == "linear") {
        solver.set_linear_objective(in.count("rows"), in.whole("rows"), in.whole("cols"), 1, in.entries("values", copy));
    } else if (form == "factored") {
        solver.set_factored_objective(
            [=](int64_t k, const Scalar *left, const Scalar *right, const double *t) {
                return in.value_of_f({matrix(m, k, left), matrix(n, k, right), in.parameters(t)});
            },
            [=](int64_t k, const Scalar *left, const Scalar *right, const double *t, bool transpose, int64_t p,
                const Scalar *block, Scalar *out) {
                in.call("product",
                        {matrix(m, k, left), matrix(n, k, right), in.parameters(t), matrix(transpose ? m : n, p, block),
                         Array(mxCreateLogicalScalar(transpose))},
                        transpose ? n : m, p, out);
            },
            [=](int64_t k, const Scalar *left, const Scalar *right, const double *t, double *dt) {
                in.call("parameter_gradient", {matrix(m, k, left), matrix(n, k, right), in.parameters(t)}, parameters, 1, dt);
            });
    } else if (form == "lifted") {
        solver.set_lifted_objective(
            [=](int64_t k, const Scalar *left, const Scalar *right, const double *t, Scalar *to_left, Scalar *to_right, double *dt) {
                const Array all = in.results("lifted", {matrix(m, k, left), matrix(n, k, right), in.parameters(t)},
                                             in.with_dt({1, 1, m, k, n, k}));
                if (to_left) read(all.get(), 1, m * k, to_left), read(all.get(), 1 + m * k, n * k, to_right);
                if (dt) read(all.get(), 1 + (m + n) * k, parameters, dt);
                return in.values->real(all.get());
            });
    } else {
        const int64_t rows = form == "dense" ? m : in.count("rows"), columns = form == "dense" ? n : 1;
        using Both = Combined<Scalar>;
        const auto both = mxIsLogical(in["gradient"]) ? std::make_shared<Both>(Both{in, rows, columns, {}, {}, {}, {}}) : nullptr;
        auto f = [=](const Scalar *x, const double *t) {
            return both ? both->value(x, t) : in.value_of_f({matrix(rows, columns, x), in.parameters(t)});
        };
        auto gradient = [=](const Scalar *x, const double *t, Scalar *out, double *dt) {
            if (both) {
                std::copy(both->results.begin() + 1, both->results.end(), out);
                std::copy(both->dt.begin(), both->dt.end(), dt);
            } else {
                const Array all = in.results("gradient", {matrix(rows, columns, x), in.parameters(t)}, in.with_dt({rows, columns}));
                read(all.get(), 0, rows * columns, out);
                read(all.get(), rows * columns, parameters, dt);
            }
        };
        if (form == "dense") solver.set_dense_objective(f, gradient);
        else solver.set_sampled_objective(rows, in.whole("rows"), in.whole("cols"), 1, f, gradient);
    }
}

template <class Scalar> void set_constraints(crfdr::BasicSolver<Scalar> &solver, Request in) {
    std::vector<Scalar> copy;
    solver.set_constraints(in.count("lower"), in.count("which"), in.whole("which"), in.whole("rows"), in.whole("cols"), 1,
                           in.entries("coefficients", copy), in.real("lower"), in.real("upper"));
}

template <class Solver> void set_options(Solver &solver, const mxArray *options) {
    const auto count = static_cast<mwIndex>(mxGetM(options));
    for (mwIndex k = 0; k < count; k++) {
        const mxArray *value = mxGetCell(options, count + k);
        if (mxIsChar(value)) solver.set(text(mxGetCell(options, k)), text(value));
        else solver.set(text(mxGetCell(options, k)), mxGetScalar(value));
    }
}

void add_field(mxArray *record, const char *name, mxArray *value) {
    mxSetFieldByNumber(record, 0, mxAddField(record, name), value);
}

using History = std::vector<crfdr_progress>;

// A struct of columns, with a row for each iteration.
Array as_struct(const History &history) {
    Array columns(mxCreateStructMatrix(1, 1, 0, nullptr));
    auto add = [&](const char *name, auto field) {
        std::vector<double> column;
        for (const crfdr_progress &state : history) column.push_back(static_cast<double>(state.*field));
        add_field(columns.get(), name, matrix(static_cast<int64_t>(column.size()), 1, column.data()).release());
    };
    add("iteration", &crfdr_progress::iteration), add("rank", &crfdr_progress::rank);
    add("value", &crfdr_progress::value), add("stationarity", &crfdr_progress::stationarity);
    add("step", &crfdr_progress::step), add("seconds", &crfdr_progress::seconds);
    return columns;
}

// Of the info that a user may save. up_to_date.m reads the earlier ones.
constexpr double info_format = 3;

template <class Solver> mxArray *report(const Solver &solver) {
    mxArray *info = mxCreateStructMatrix(1, 1, 0, nullptr);
    add_field(info, "status", mxCreateString(lower(crfdr_status_name(solver.status()), "CRFDR_").c_str()));
    add_field(info, "message", mxCreateString(solver.message().c_str()));
    for (int64_t k = 0; const char *name = crfdr_info_name(k); k++)
        add_field(info, name, mxCreateDoubleScalar(solver.info(name)));
    add_field(info, "format", mxCreateDoubleScalar(info_format));
    const std::vector<double> multipliers = solver.multipliers();
    add_field(info, "multipliers", matrix(static_cast<int64_t>(multipliers.size()), 1, multipliers.data()).release());
    const std::vector<double> parameters = solver.parameters();
    add_field(info, "parameters", matrix(static_cast<int64_t>(parameters.size()), 1, parameters.data()).release());
    const crfdr::Offsets offsets = solver.offsets();
    for (auto [name, part] : {std::pair{"row_offsets", &offsets.rows},
                              {"column_offsets", &offsets.columns},
                              {"column_scales", &offsets.scales}})
        add_field(info, name, matrix(static_cast<int64_t>(part->size()), 1, part->data()).release());
    if (solver.info("nuclear_balance") > 0) {
        const crfdr::Counts counts = solver.counts();
        for (auto [name, part] : {std::pair{"row_counts", &counts.rows}, {"column_counts", &counts.columns}}) {
            const std::vector<double> numbers(part->begin(), part->end());
            add_field(info, name, matrix(static_cast<int64_t>(numbers.size()), 1, numbers.data()).release());
        }
    }
    return info;
}

Array cells(std::initializer_list<mxArray *> contents) {
    Array list(mxCreateCellMatrix(1, static_cast<mwSize>(contents.size())));
    mwIndex k = 0;
    for (mxArray *content : contents) mxSetCell(list.get(), k++, content);
    return list;
}

// An identifier and a message.
Array failure(crfdr_error code, const char *message) {
    const std::string identifier = "crfdr:" + lower(crfdr_error_name(code), "CRFDR_ERROR_");
    return cells({mxCreateString(identifier.c_str()), mxCreateString(message)});
}

// U, S, V and info.
template <class Factors> Array with_info(const Factors &x, Request in, mxArray *info) {
    const size_t k = x.sigma.size();
    const auto rank = static_cast<int64_t>(k);
    std::vector<double> diagonal(k * k);
    for (size_t l = 0; l < k; l++) diagonal[l * k + l] = x.sigma[l];
    return cells({matrix(in.whole("size")[0], rank, x.u.data()).release(), matrix(rank, rank, diagonal.data()).release(),
                  matrix(in.whole("size")[1], rank, x.v.data()).release(), info});
}

template <class Solver> Array point(const Solver &solver, Request in) { return with_info(solver.factors(), in, report(solver)); }

// The best point of a running solve. Its offsets and scales are not known, and so are NaN if the solve has any.
template <class Solver> Array best_point(const Solver &solver, Request in, const crfdr_progress &p) {
    std::vector<double> t;
    const auto x = solver.progress_point(&t);
    mxArray *info = mxCreateStructMatrix(1, 1, 0, nullptr);
    add_field(info, "status", mxCreateString("running"));
    add_field(info, "value", mxCreateDoubleScalar(p.value));
    add_field(info, "iterations", mxCreateDoubleScalar(static_cast<double>(p.iteration)));
    add_field(info, "format", mxCreateDoubleScalar(info_format));
    add_field(info, "structure", mxDuplicateArray(in["structure_name"]));
    add_field(info, "parameters", matrix(static_cast<int64_t>(t.size()), 1, t.data()).release());
    const double offset = mxIsLogicalScalarTrue(in["has_offsets_or_scales"]) ? NAN : 0;
    auto add_constant = [&](const char *name, int64_t count, double entry) {
        add_field(info, name, matrix(count, 1, std::vector<double>(static_cast<size_t>(count), entry).data()).release());
    };
    add_constant("row_offsets", in.whole("size")[0], offset);
    add_constant("column_offsets", in.whole("size")[1], offset);
    add_constant("column_scales", in.whole("size")[1], 1 + offset);
    return with_info(x, in, info);
}

// While it lives, crfdr('best') calls `fetch`. A solve inside a progress function hides the outer one's for that long.
struct Loan {
    static inline const Loan *innermost = nullptr;
    const std::function<Array()> fetch;
    const Loan *const outer = innermost;

    explicit Loan(std::function<Array()> given) : fetch(std::move(given)) { innermost = this; }
    Loan(const Loan &) = delete;
    ~Loan() { innermost = outer; }
};

template <class Solver> void watch(Solver &solver, Request in, History &history) {
    solver.set_log([](const char *line) { mexPrintf("%s\n", line); });
    solver.set_progress([in, &solver, &history, last_call = 0.0](const crfdr_progress &p) mutable {
        history.push_back(p);
        if (in.count("progress") > 0) {
            const Loan loan([&] { return best_point(solver, in, p); });
            return in.number("progress", {as_struct({p})}) != 0;
        }
        // The host notices Ctrl-C only while it runs code of its own.
        if (p.seconds > last_call + 0.1) last_call = p.seconds, in.number("idle", {});
        return false;
    });
}

template <class Scalar> void set_start(crfdr::BasicSolver<Scalar> &solver, Request in) {
    std::vector<Scalar> left, right;
    solver.set_start(static_cast<int64_t>(mxGetN(in["left"])), in.entries("left", left), in.entries("right", right));
}

crfdr_structure structure(Request in) { return static_cast<crfdr_structure>(*in.whole("structure")); }

template <class Scalar> crfdr::BasicSolver<Scalar> prepare(Request in) {
    const int64_t m = in.whole("size")[0], n = in.whole("size")[1];
    crfdr::BasicSolver<Scalar> solver(m, n, *in.whole("max_rank"), structure(in));
    set_options(solver, in["options"]);
    set_objective(solver, in, m, n);
    solver.set_parameters(in.count("parameters"), in.real("parameters"), in.real("lower"), in.real("upper"));
    if (in["constraints"]) set_constraints(solver, Request{in["constraints"], in.values});
    set_start(solver, in);
    if (in.count("preconditioner") > 0)
        solver.set_preconditioner([=](int64_t k, const Scalar *basis, bool transpose, const Scalar *block, Scalar *z) {
            const int64_t rows = transpose ? n : m;
            in.call(
                "preconditioner",
                {matrix(transpose ? m : n, k, basis), matrix(rows, k, block), Array(mxCreateLogicalScalar(transpose))},
                rows, k, z);
        });
    return solver;
}

// The points of the latest solve, and of the latest that failed. They are held here, since Ctrl-C lets no output
// reach the caller.
mxArray *last, *last_failed;

void keep(mxArray *&slot, mxArray *result) {
    if (slot) mxDestroyArray(slot);
    if ((slot = result)) mexMakeArrayPersistent(slot);
}

Array recall(const mxArray *slot) { return Array(slot ? mxDuplicateArray(slot) : mxCreateCellMatrix(0, 0)); }

void replace_text(mxArray *record, const char *name, const char *words) {
    mxDestroyArray(mxGetField(record, 0, name));
    mxSetField(record, 0, name, mxCreateString(words));
}

enum class Ending { normal, failed, interrupted };

template <class Solver> void remember(const Solver &solver, Request in, const History &history, Ending ending) {
    Array result = point(solver, in);
    mxArray *info = mxGetCell(result.get(), 3);
    add_field(info, "history", as_struct(history).release());
    add_field(info, "structure", mxDuplicateArray(in["structure_name"]));
    if (in["values"] && text(in["form"]) != "linear") add_field(info, "options", mxDuplicateArray(in["options"]));
    // Under a balance, new rows depend on the old ones.
    if (mxGetField(info, 0, "row_counts")) add_field(info, "U", mxDuplicateArray(mxGetCell(result.get(), 0)));
    // The library knows only that a callback ended the solve.
    if (ending == Ending::interrupted) replace_text(info, "status", "stopped"), replace_text(info, "message", "stopped by Ctrl-C");
    if (ending != Ending::normal) keep(last_failed, mxDuplicateArray(result.get()));
    keep(last, result.release());
    mexAtExit([] { keep(last, nullptr), keep(last_failed, nullptr); });
}

template <class Scalar> Array examine(const std::string &task, Request in) {
    History history;
    crfdr::BasicSolver<Scalar> solver = prepare<Scalar>(in);
    if (task == "check gradient" || task == "measure stationarity") {
        const double measure = task == "check gradient" ? solver.check_gradient() : solver.measure_stationarity();
        in.values->end();
        if (task == "check gradient") return cells({mxCreateDoubleScalar(measure), mxCreateString(solver.message().c_str())});
        return Array(mxCreateDoubleScalar(measure));
    }
    watch(solver, in, history);
    try {
        solver.solve();
        in.values->end();
    } catch (const crfdr::Error &) {
        remember(solver, in, history, Ending::failed);
        throw;
    } catch (const UserFunctionFailed &) {
        remember(solver, in, history, Ending::failed);
        throw;
    } catch (const std::bad_alloc &) {
        remember(solver, in, history, Ending::failed);
        throw;
    } catch (...) {
        remember(solver, in, history, Ending::interrupted);
        throw;
    }
    remember(solver, in, history, Ending::normal);
    return recall(last);
}

Array fold_in(Request in) {
    const auto old_rows = static_cast<int64_t>(mxGetM(in["left"]));
    crfdr::Solver model(old_rows, in.whole("size")[1], std::max<int64_t>(1, static_cast<int64_t>(mxGetN(in["left"]))));
    set_options(model, in["options"]);
    set_start(model, in);
    model.set_offsets(nullptr, in.real("column_offsets"), in.real("column_scales"));
    auto counts = [=](const char *name) { return std::vector<int64_t>(in.whole(name), in.whole(name) + in.count(name)); };
    if (in["row_counts"]) model.set_counts({counts("row_counts"), counts("column_counts")});
    return point(model.fold_in(in.whole("size")[0], in.count("rows"), in.whole("rows"), in.whole("cols"), 1,
                               in.real("values"), in.real("weights")),
                 in);
}

// Each option's line of help, under its name.
Array options() {
    Array help(mxCreateStructMatrix(1, 1, 0, nullptr));
    for (int64_t k = 0; crfdr_option_name(k); k++)
        add_field(help.get(), crfdr_option_name(k), mxCreateString(crfdr_option_help(k)));
    return help;
}

Array perform(const std::string &task, Request in) {
    if (task == "fold in") return fold_in(in);
    if (task == "last") return recall(last);
    if (task == "failed") return recall(last_failed);
    if (task == "best") return Loan::innermost ? Loan::innermost->fetch() : recall(nullptr);
    if (task == "options") return options();
    const bool is_complex = structure(in) == CRFDR_COMPLEX || structure(in) == CRFDR_HERMITIAN_PSD;
    return is_complex ? examine<Complex>(task, in) : examine<double>(task, in);
}

} // namespace

// [result, failure] = crfdr_mex(task, request). One of the two is empty.
void mexFunction(int output_count, mxArray *outputs[], int input_count, const mxArray *inputs[]) {
    if (input_count != 2 || output_count != 2) mexErrMsgIdAndTxt("crfdr:build", "call crfdr, not its MEX file");
    Array result = cells({}), failed = cells({});
    try {
        RealValues values;
        result = perform(text(inputs[0]), Request{inputs[1], &values});
    } catch (const crfdr::Error &error) {
        failed = failure(error.code(), error.what());
    } catch (const UserFunctionFailed &) {
        failed = failure(CRFDR_ERROR_CALLBACK, "a function handle failed");
    } catch (const std::bad_alloc &) {
        failed = failure(CRFDR_ERROR_OUT_OF_MEMORY, "out of memory");
    }
    outputs[0] = result.release(), outputs[1] = failed.release();
}
