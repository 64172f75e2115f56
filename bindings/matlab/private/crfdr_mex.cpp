// The MEX file behind gateway.m, whose callers have checked every type and size in the request.
//
// Errors in a user's function are caught in guarded.m. What no `try` there can catch, such as
// Ctrl-C, is a C++ exception in both hosts, and crfdr.hpp holds that until the solver has unwound.
#include <algorithm>
#include <cctype>
#include <cstring>

#include "crfdr.hpp"
#include "mex.h"

namespace {

struct Destroy {
    void operator()(mxArray *array) const { mxDestroyArray(array); }
};
using Array = std::unique_ptr<mxArray, Destroy>;

struct UserFunctionFailed {};

Array matrix(int64_t rows, int64_t columns, const double *entries) {
    Array array(mxCreateDoubleMatrix(static_cast<mwSize>(rows), static_cast<mwSize>(columns), mxREAL));
    if (rows > 0 && columns > 0) std::copy_n(entries, rows * columns, mxGetPr(array.get()));
    return array;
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

struct Request {
    const mxArray *fields;

    mxArray *operator[](const char *name) const { return mxGetField(fields, 0, name); }
    int64_t count(const char *name) const { return static_cast<int64_t>(mxGetNumberOfElements((*this)[name])); }
    const int64_t *whole(const char *name) const { return static_cast<const int64_t *>(mxGetData((*this)[name])); }
    const double *real(const char *name) const { return count(name) ? mxGetPr((*this)[name]) : nullptr; }

    // Calls the function in the field `name`. Its outputs must have these rows and columns, two numbers for each.
    // They come back in one column.
    Array results(const char *name, std::initializer_list<Array> arguments, std::initializer_list<int64_t> sizes) const {
        const std::vector<double> numbers(sizes.begin(), sizes.end());
        Array label(mxCreateString(name)), shapes = matrix(2, static_cast<int64_t>(sizes.size() / 2), numbers.data());
        std::vector<mxArray *> inputs = {(*this)["call"], label.get(), shapes.get(), (*this)[name]};
        for (const Array &argument : arguments) inputs.push_back(argument.get());
        mxArray *outputs[2] = {};
        if (mexCallMATLABWithTrap(2, outputs, static_cast<int>(inputs.size()), inputs.data(), "feval"))
            throw UserFunctionFailed{};
        Array ok(outputs[0]), result(outputs[1]);
        if (!mxIsLogicalScalarTrue(ok.get())) throw UserFunctionFailed{};
        return result;
    }

    void call(const char *name, std::initializer_list<Array> arguments, int64_t rows, int64_t columns,
              double *out) const {
        const Array result = results(name, arguments, {rows, columns});
        if (rows > 0) std::copy_n(mxGetPr(result.get()), rows * columns, out);
    }

    double number(const char *name, std::initializer_list<Array> arguments) const {
        double value = 0;
        call(name, arguments, 1, 1, &value);
        return value;
    }
};

// A function that gives the value and the gradient together, and is called once for each point.
struct Combined {
    Request in;
    int64_t rows, columns;
    std::vector<double> point, results;

    double value(const double *x) {
        if (results.empty() || !std::equal(point.begin(), point.end(), x)) {
            const Array both = in.results("f", {matrix(rows, columns, x)}, {1, 1, rows, columns});
            results.assign(mxGetPr(both.get()), mxGetPr(both.get()) + 1 + rows * columns);
            point.assign(x, x + rows * columns);
        }
        return results[0];
    }
};

void set_objective(crfdr::Solver &solver, Request in, int64_t m, int64_t n) {
    const std::string form = text(in["form"]);
    if (form == "dense data") {
        solver.set_dense_data(in.real("values"), in.real("weights"));
    } else if (form == "sampled data") {
        solver.set_sampled_data(in.count("rows"), in.whole("rows"), in.whole("cols"), 1, in.real("values"),
                                in.real("weights"));
    } else if (form == "factored") {
        solver.set_factored_objective(
            [=](int64_t k, const double *left, const double *right) {
                return in.number("f", {matrix(m, k, left), matrix(n, k, right)});
            },
            [=](int64_t k, const double *left, const double *right, bool transpose, int64_t p, const double *block,
                double *out) {
                in.call("product",
                        {matrix(m, k, left), matrix(n, k, right), matrix(transpose ? m : n, p, block),
                         Array(mxCreateLogicalScalar(transpose))},
                        transpose ? n : m, p, out);
            });
    } else if (form == "lifted") {
        solver.set_lifted_objective(
            [=](int64_t k, const double *left, const double *right, double *to_left, double *to_right) {
                const Array all = in.results("lifted", {matrix(m, k, left), matrix(n, k, right)}, {1, 1, m, k, n, k});
                const double *numbers = mxGetPr(all.get());
                if (to_left) std::copy_n(numbers + 1, m * k, to_left), std::copy_n(numbers + 1 + m * k, n * k, to_right);
                return numbers[0];
            });
    } else {
        const int64_t rows = form == "dense" ? m : in.count("rows"), columns = form == "dense" ? n : 1;
        const auto both = mxIsLogical(in["gradient"]) ? std::make_shared<Combined>(Combined{in, rows, columns, {}, {}}) : nullptr;
        auto f = [=](const double *x) { return both ? both->value(x) : in.number("f", {matrix(rows, columns, x)}); };
        auto gradient = [=](const double *x, double *out) {
            if (both) std::copy(both->results.begin() + 1, both->results.end(), out);
            else in.call("gradient", {matrix(rows, columns, x)}, rows, columns, out);
        };
        if (form == "dense") solver.set_dense_objective(f, gradient);
        else solver.set_sampled_objective(rows, in.whole("rows"), in.whole("cols"), 1, f, gradient);
    }
}

void set_options(crfdr::Solver &solver, const mxArray *options) {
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

void watch(crfdr::Solver &solver, Request in, History &history) {
    solver.set_log([](const char *line) { mexPrintf("%s\n", line); });
    solver.set_progress([in, &history, last_call = 0.0](const crfdr_progress &p) mutable {
        history.push_back(p);
        if (in.count("progress") > 0) return in.number("progress", {as_struct({p})}) != 0;
        // The host notices Ctrl-C only while it runs code of its own.
        if (p.seconds > last_call + 0.1) last_call = p.seconds, in.number("idle", {});
        return false;
    });
}

mxArray *report(const crfdr::Solver &solver) {
    mxArray *info = mxCreateStructMatrix(1, 1, 0, nullptr);
    add_field(info, "status", mxCreateString(lower(crfdr_status_name(solver.status()), "CRFDR_").c_str()));
    add_field(info, "message", mxCreateString(solver.message().c_str()));
    for (int64_t k = 0; const char *name = crfdr_info_name(k); k++)
        add_field(info, name, mxCreateDoubleScalar(solver.info(name)));
    const crfdr::Offsets offsets = solver.offsets();
    for (auto [name, part] : {std::pair{"row_offsets", &offsets.rows},
                              {"column_offsets", &offsets.columns},
                              {"column_scales", &offsets.scales}})
        add_field(info, name, matrix(static_cast<int64_t>(part->size()), 1, part->data()).release());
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
Array point(const crfdr::Solver &solver, Request in) {
    const crfdr::Factors x = solver.factors();
    const size_t k = x.sigma.size();
    std::vector<double> diagonal(k * k);
    for (size_t l = 0; l < k; l++) diagonal[l * k + l] = x.sigma[l];
    return cells({matrix(in.whole("size")[0], solver.rank(), x.u.data()).release(),
                  matrix(solver.rank(), solver.rank(), diagonal.data()).release(),
                  matrix(in.whole("size")[1], solver.rank(), x.v.data()).release(), report(solver)});
}

void set_start(crfdr::Solver &solver, Request in) {
    solver.set_start(static_cast<int64_t>(mxGetN(in["left"])), in.real("left"), in.real("right"));
}

crfdr::Solver prepare(Request in) {
    const int64_t m = in.whole("size")[0], n = in.whole("size")[1];
    crfdr::Solver solver(m, n, *in.whole("max_rank"));
    set_options(solver, in["options"]);
    set_objective(solver, in, m, n);
    set_start(solver, in);
    if (in.count("preconditioner") > 0)
        solver.set_preconditioner([=](int64_t k, const double *basis, bool transpose, const double *block, double *z) {
            const int64_t rows = transpose ? n : m;
            in.call(
                "preconditioner",
                {matrix(transpose ? m : n, k, basis), matrix(rows, k, block), Array(mxCreateLogicalScalar(transpose))},
                rows, k, z);
        });
    return solver;
}

// The point of the latest solve. It is held here, since Ctrl-C lets no output reach the caller.
mxArray *last;

void forget_last() {
    if (last) mxDestroyArray(std::exchange(last, nullptr));
}

Array recall_last() { return Array(last ? mxDuplicateArray(last) : mxCreateCellMatrix(0, 0)); }

void remember(const crfdr::Solver &solver, Request in, const History &history) {
    forget_last();
    Array result = point(solver, in);
    mxArray *info = mxGetCell(result.get(), 3);
    add_field(info, "history", as_struct(history).release());
    if (in["values"]) add_field(info, "options", mxDuplicateArray(in["options"]));
    last = result.release();
    mexMakeArrayPersistent(last);
    mexAtExit(forget_last);
}

Array solve(Request in) {
    History history;
    crfdr::Solver solver = prepare(in);
    watch(solver, in, history);
    try {
        solver.solve();
    } catch (...) {
        remember(solver, in, history);
        throw;
    }
    remember(solver, in, history);
    return recall_last();
}

Array fold_in(Request in) {
    const auto old_rows = static_cast<int64_t>(mxGetM(in["left"]));
    crfdr::Solver model(old_rows, in.whole("size")[1], old_rows);
    set_options(model, in["options"]);
    set_start(model, in);
    model.set_offsets(nullptr, in.real("column_offsets"), in.real("column_scales"));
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
    if (task == "solve") return solve(in);
    if (task == "fold in") return fold_in(in);
    if (task == "check gradient") return Array(mxCreateDoubleScalar(prepare(in).check_gradient()));
    if (task == "measure stationarity") return Array(mxCreateDoubleScalar(prepare(in).measure_stationarity()));
    return task == "last" ? recall_last() : options();
}

} // namespace

// [result, failure] = crfdr_mex(task, request). One of the two is empty.
void mexFunction(int output_count, mxArray *outputs[], int input_count, const mxArray *inputs[]) {
    if (input_count != 2 || output_count != 2) mexErrMsgIdAndTxt("crfdr:build", "call crfdr, not its MEX file");
    Array result = cells({}), failed = cells({});
    try {
        result = perform(text(inputs[0]), Request{inputs[1]});
    } catch (const crfdr::Error &error) {
        failed = failure(error.code(), error.what());
    } catch (const UserFunctionFailed &) {
        failed = failure(CRFDR_ERROR_CALLBACK, "a function handle failed");
    } catch (const std::bad_alloc &) {
        failed = failure(CRFDR_ERROR_OUT_OF_MEMORY, "out of memory");
    }
    outputs[0] = result.release(), outputs[1] = failed.release();
}
