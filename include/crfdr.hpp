// crfdr for C++17, header only. Each method is the C call of the same name; see crfdr.h.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef CRFDR_HPP
#define CRFDR_HPP

#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <exception>
#include <initializer_list>
#include <iterator>
#include <memory>
#include <stdexcept>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "crfdr.h"

namespace crfdr {

// A failed call. what() is the library's message.
class Error : public std::runtime_error {
public:
    Error(crfdr_error code, const std::string &message) : std::runtime_error(message), code_(code) {}
    crfdr_error code() const noexcept { return code_; }

private:
    crfdr_error code_;
};

// X = u * diag(sigma) * v', column-major. The rank is sigma.size().
template <class Scalar> struct BasicFactors {
    std::vector<Scalar> u;
    std::vector<double> sigma;
    std::vector<Scalar> v;
};
using Factors = BasicFactors<double>;
using ComplexFactors = BasicFactors<std::complex<double>>;

// A prediction is columns[j] + scales[j] * (rows[i] + X_ij).
struct Offsets {
    std::vector<double> rows, columns, scales;
};

// The numbers of samples that the option nuclear_balance rests on.
struct Counts {
    std::vector<int64_t> rows, columns;
};

// An argument that takes a brace list, any contiguous range of T, such as a std::vector, std::array or std::span, or a
// column-major matrix of Eigen's. Indices may have any integer type.
template <class T> class Range {
    template <class R> using Item = std::decay_t<decltype(*std::begin(std::declval<const R &>()))>;
    template <class R> using Data = decltype(std::data(std::declval<const R &>()));

public:
    Range() = default;
    Range(std::initializer_list<T> list) { own(list); }

    template <class R, class First = decltype(&*std::begin(std::declval<const R &>())),
              class = std::enable_if_t<std::is_convertible_v<First, const T *> && std::is_convertible_v<Data<R>, const T *>>>
    Range(const R &range) : size_(static_cast<int64_t>(std::size(range))) {
        if (size_ == 0) return;
        data_ = std::data(range);
        // A strided view, such as a row of an Eigen matrix, also has data() and size().
        if (&*std::next(std::begin(range), size_ - 1) != data_ + (size_ - 1)) refuse_gaps();
    }

    template <class R, std::enable_if_t<std::is_integral_v<T> && std::is_integral_v<Item<R>> && !std::is_same_v<Item<R>, T>, int> = 0>
    Range(const R &indices) {
        own(indices);
    }

    template <class M, std::enable_if_t<!M::IsVectorAtCompileTime && !M::IsRowMajor && std::is_same_v<Data<M>, const T *>, char> = 0>
    Range(const M &matrix) : data_(matrix.data()), size_(matrix.size()), rows_(matrix.rows()) {
        if (matrix.innerStride() != 1 || (matrix.cols() > 1 && matrix.outerStride() != matrix.rows())) refuse_gaps();
    }

private:
    template <class> friend class BasicSolver;

    template <class R> void own(const R &range) {
        copy_ = std::make_shared<std::vector<T>>();
        for (const auto &item : range) copy_->push_back(static_cast<T>(item));
        data_ = copy_->data(), size_ = static_cast<int64_t>(copy_->size());
    }

    static void refuse_gaps() { throw Error(CRFDR_ERROR_INVALID_ARGUMENT, "a range is not contiguous: copy it first"); }

    // A transposed matrix has the right number of entries.
    const Range &with_rows(int64_t count, const char *name) const {
        if (rows_ < 0 || rows_ == count || size_ == 0) return *this;
        throw Error(CRFDR_ERROR_INVALID_ARGUMENT,
                    std::string(name) + " has " + std::to_string(rows_) + " rows, but must have " + std::to_string(count));
    }

    const T *exactly(int64_t count, const char *name) const {
        if (size_ == count) return data_;
        throw Error(CRFDR_ERROR_INVALID_ARGUMENT, std::string(name) + " has " + std::to_string(size_) +
                                                      " entries, but must have " + std::to_string(count));
    }
    const T *none_or(int64_t count, const char *name) const { return size_ ? exactly(count, name) : nullptr; }

    const T *data_ = nullptr;
    int64_t size_ = 0, rows_ = -1;
    std::shared_ptr<std::vector<T>> copy_;
};

// The gradient at the current point, valid during one call of a cone callback.
class Gradient {
public:
    explicit Gradient(crfdr_gradient *handle) noexcept : handle_(handle) {}

    void product(bool transpose, int64_t p, const double *block, double *out) const {
        if (crfdr_error code = crfdr_gradient_product(handle_, transpose, p, block, out))
            throw Error(code, crfdr_message(nullptr));
    }

private:
    crfdr_gradient *handle_;
};

// Where a method takes ranges in the place of a count and pointers, it checks their sizes.
//
// Callbacks are moved into the solver. One that throws ends the solve, and the exception comes out
// of the call that ran it, with the best point so far still readable.
//
// Scalar is the type of the entries of X, of the gradient, of factors and of blocks.
template <class Scalar> class BasicSolver {
    static constexpr bool is_real = std::is_same_v<Scalar, double>;

public:
    BasicSolver(int64_t m, int64_t n, int64_t max_rank,
                crfdr_structure structure = is_real ? CRFDR_GENERAL : CRFDR_COMPLEX)
        : BasicSolver(m, n) {
        char *minor = nullptr;
        if (std::strtol(crfdr_version(), &minor, 10) == CRFDR_VERSION_MAJOR && std::atoi(minor + 1) < CRFDR_VERSION_MINOR)
            throw Error(CRFDR_ERROR_INVALID_SETUP, std::string("the crfdr library has the version ") + crfdr_version() +
                                                       ", which is too old for this program: upgrade it");
        if (is_real == (structure == CRFDR_COMPLEX || structure == CRFDR_HERMITIAN_PSD))
            throw Error(CRFDR_ERROR_INVALID_ARGUMENT, "a complex structure needs a ComplexSolver, and a real one a Solver");
        check(crfdr_new_structured(m, n, max_rank, structure, &shared_->handle));
    }
    BasicSolver(BasicSolver &&) noexcept = default;
    BasicSolver &operator=(BasicSolver &&) noexcept = default;

    // For the calls of crfdr.h that have no method here. NULL after a move.
    crfdr_solver *handle() const noexcept { return shared_ ? shared_->handle : nullptr; }

    BasicSolver &set(const std::string &option, double value) {
        return check(crfdr_set_number(handle(), option.c_str(), value));
    }
    BasicSolver &set(const std::string &option, const std::string &value) {
        return check(crfdr_set_choice(handle(), option.c_str(), value.c_str()));
    }

    BasicSolver &set_start(int64_t k, const Scalar *left, const Scalar *right) {
        return check(crfdr_set_start(handle(), k, parts(left), parts(right)));
    }
    BasicSolver &set_start(Range<Scalar> left, Range<Scalar> right) {
        const int64_t k = (left.size_ + m_ - 1) / m_;
        return set_start(k, left.with_rows(m_, "left").exactly(m_ * k, "left"),
                         right.with_rows(n_, "right").exactly(n_ * k, "right"));
    }
    BasicSolver &set_start(const BasicFactors<Scalar> &x) {
        const auto k = static_cast<int64_t>(x.sigma.size());
        const Scalar *u = Range<Scalar>(x.u).exactly(m_ * k, "u");
        std::vector<Scalar> left(x.u.size());
        for (std::size_t at = 0; at < left.size(); at++) left[at] = u[at] * x.sigma[at / static_cast<std::size_t>(m_)];
        return set_start(k, left.data(), Range<Scalar>(x.v).exactly(n_ * k, "v"));
    }

    BasicSolver &set_offsets(const double *row_offsets, const double *column_offsets, const double *column_scales) {
        return check(crfdr_set_offsets(handle(), row_offsets, column_offsets, column_scales));
    }
    BasicSolver &set_offsets(const Offsets &offsets) {
        return set_offsets(Range<double>(offsets.rows).none_or(m_, "rows"),
                           Range<double>(offsets.columns).none_or(n_, "columns"),
                           Range<double>(offsets.scales).none_or(n_, "scales"));
    }

    BasicSolver &set_counts(const Counts &counts) {
        return check(crfdr_set_counts(handle(), Range<int64_t>(counts.rows).exactly(m_, "rows"),
                                      Range<int64_t>(counts.columns).exactly(n_, "columns")));
    }

    BasicSolver &set_dense_data(const Scalar *values, const double *weights = nullptr) {
        check(crfdr_set_dense_data(handle(), parts(values), weights));
        objective_.reset();
        return *this;
    }
    BasicSolver &set_dense_data(Range<Scalar> values, Range<double> weights = {}) {
        const int64_t count = m_ <= INT64_MAX / n_ ? m_ * n_ : INT64_MAX;
        return set_dense_data(values.with_rows(m_, "values").exactly(count, "values"),
                              weights.with_rows(m_, "weights").none_or(count, "weights"));
    }

    BasicSolver &set_sampled_data(int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base,
                                  const Scalar *values, const double *weights = nullptr) {
        check(crfdr_set_sampled_data(handle(), count, rows, cols, index_base, parts(values), weights));
        objective_.reset();
        return *this;
    }
    BasicSolver &set_sampled_data(Range<int64_t> rows, Range<int64_t> cols, int32_t index_base, Range<Scalar> values,
                                  Range<double> weights = {}) {
        const int64_t count = rows.size_;
        return set_sampled_data(count, rows.data_, cols.exactly(count, "cols"), index_base,
                                values.exactly(count, "values"), weights.none_or(count, "weights"));
    }

    // double f(const Scalar *x), which is infinite outside its domain, and void gradient(const Scalar *x, Scalar *out).
    template <class F, class G> BasicSolver &set_dense_objective(F f, G gradient) {
        using C = Callbacks<F, G>;
        auto next = std::make_shared<C>(shared_.get(), std::move(f), std::move(gradient));
        return keep(objective_, next, crfdr_set_dense_objective(handle(), C::value, C::gradient, next.get()));
    }

    template <class F, class G>
    BasicSolver &set_sampled_objective(int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base, F f,
                                       G gradient) {
        using C = Callbacks<F, G>;
        auto next = std::make_shared<C>(shared_.get(), std::move(f), std::move(gradient));
        return keep(
            objective_, next,
            crfdr_set_sampled_objective(handle(), count, rows, cols, index_base, C::value, C::gradient, next.get()));
    }
    template <class F, class G>
    BasicSolver &set_sampled_objective(Range<int64_t> rows, Range<int64_t> cols, int32_t index_base, F f, G gradient) {
        return set_sampled_objective(rows.size_, rows.data_, cols.exactly(rows.size_, "cols"), index_base, std::move(f),
                                     std::move(gradient));
    }

    // double f(k, left, right) and void product(k, left, right, bool transpose, p, block, Scalar *out).
    template <class F, class G> BasicSolver &set_factored_objective(F f, G product) {
        using C = Callbacks<F, G>;
        auto next = std::make_shared<C>(shared_.get(), std::move(f), std::move(product));
        return keep(objective_, next,
                    crfdr_set_factored_objective(handle(), C::factored_value, C::product, next.get()));
    }

    // double f(k, left, right, Scalar *left_gradient, Scalar *right_gradient). Both are null if only the value is wanted.
    template <class F> BasicSolver &set_lifted_objective(F f) {
        auto next = std::make_shared<Callbacks<F>>(shared_.get(), std::move(f));
        return keep(objective_, next, crfdr_set_lifted_objective(handle(), Callbacks<F>::lifted, next.get()));
    }

    // bool stop(const crfdr_progress &), or a function that returns nothing. Of the integers only 1 stops, so
    // the count that printf returns does not.
    template <class F> BasicSolver &set_progress(F stop) {
        auto next = std::make_shared<Callbacks<F>>(shared_.get(), std::move(stop));
        return keep(progress_, next, crfdr_set_progress(handle(), Callbacks<F>::progress, next.get()));
    }

    // void write(const char *line).
    template <class F> BasicSolver &set_log(F write) {
        auto next = std::make_shared<Callbacks<F>>(shared_.get(), std::move(write));
        return keep(log_, next, crfdr_set_log(handle(), Callbacks<F>::log, next.get()));
    }

    // void solve(k, basis, bool transpose, block, Scalar *z).
    template <class F> BasicSolver &set_preconditioner(F solve) {
        auto next = std::make_shared<Callbacks<F>>(shared_.get(), std::move(solve));
        return keep(preconditioner_, next, crfdr_set_preconditioner(handle(), Callbacks<F>::precondition, next.get()));
    }

    // int64_t project(const Gradient &, capacity, double *left, double *right), which returns the columns written.
    template <class F> BasicSolver &set_cone(F project, double kappa1) {
        auto next = std::make_shared<Callbacks<F>>(shared_.get(), std::move(project));
        return keep(cone_, next, crfdr_set_cone(handle(), Callbacks<F>::cone, kappa1, next.get()));
    }

    // int64_t next_bound(const crfdr_stage &, int64_t proposed).
    template <class F> BasicSolver &set_stage(F next_bound) {
        auto next = std::make_shared<Callbacks<F>>(shared_.get(), std::move(next_bound));
        return keep(stage_, next, crfdr_set_stage(handle(), Callbacks<F>::stage, next.get()));
    }

    // void add_up(double *buffer, int64_t count).
    template <class F> BasicSolver &set_sum(F add_up) {
        auto next = std::make_shared<Callbacks<F>>(shared_.get(), std::move(add_up));
        return keep(sum_, next, crfdr_set_sum(handle(), Callbacks<F>::sum, next.get()));
    }

    crfdr_status solve() {
        finish(crfdr_solve(handle()));
        return status();
    }

    double check_gradient() {
        double error = 0;
        finish(crfdr_check_gradient(handle(), &error));
        return error;
    }

    double measure_stationarity(int64_t rank_bound = 0) {
        double measure = 0;
        finish(crfdr_measure_stationarity(handle(), rank_bound, &measure));
        return measure;
    }

    void cancel() noexcept { crfdr_cancel(handle()); }
    crfdr_status status() const noexcept { return crfdr_get_status(handle()); }
    int64_t rank() const noexcept { return crfdr_get_rank(handle()); }
    std::string message() const { return crfdr_message(handle()); }

    // The message, if the samples left rows or columns undetermined. Otherwise it is empty.
    std::string warning() const { return info("undetermined") > 0 ? message() : std::string(); }

    double info(const std::string &name) const {
        double value = 0;
        raise_if(crfdr_get_info(handle(), name.c_str(), &value));
        return value;
    }

    BasicFactors<Scalar> factors() const {
        const int64_t k = rank() > 0 ? rank() : 0;
        auto size = [k](int64_t rows) { return static_cast<std::size_t>(rows * k); };
        BasicFactors<Scalar> out;
        out.u.resize(size(m_)), out.sigma.resize(size(1)), out.v.resize(size(n_));
        raise_if(crfdr_get_factors(handle(), k, parts(out.u.data()), out.sigma.data(), parts(out.v.data())));
        return out;
    }

    std::vector<Scalar> entries(int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base) const {
        std::vector<Scalar> out(count > 0 ? static_cast<std::size_t>(count) : 0);
        raise_if(crfdr_get_entries(handle(), count, rows, cols, index_base, parts(out.data())));
        return out;
    }
    std::vector<Scalar> entries(Range<int64_t> rows, Range<int64_t> cols, int32_t index_base) const {
        return entries(rows.size_, rows.data_, cols.exactly(rows.size_, "cols"), index_base);
    }

    Offsets offsets() const {
        auto zeros = [](int64_t count) { return std::vector<double>(static_cast<std::size_t>(count)); };
        Offsets out{zeros(m_), zeros(n_), zeros(n_)};
        raise_if(crfdr_get_offsets(handle(), out.rows.data(), out.columns.data(), out.scales.data()));
        return out;
    }

    Counts counts() const {
        auto zeros = [](int64_t count) { return std::vector<int64_t>(static_cast<std::size_t>(count)); };
        Counts out{zeros(m_), zeros(n_)};
        raise_if(crfdr_get_counts(handle(), out.rows.data(), out.columns.data()));
        return out;
    }

    BasicSolver fold_in(int64_t new_rows, int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base,
                        const double *values, const double *weights = nullptr) const {
        BasicSolver out(new_rows, n_);
        raise_if(
            crfdr_fold_in(handle(), new_rows, count, rows, cols, index_base, values, weights, &out.shared_->handle));
        return out;
    }
    BasicSolver fold_in(int64_t new_rows, Range<int64_t> rows, Range<int64_t> cols, int32_t index_base, Range<double> values,
                        Range<double> weights = {}) const {
        const int64_t count = rows.size_;
        return fold_in(new_rows, count, rows.data_, cols.exactly(count, "cols"), index_base,
                       values.exactly(count, "values"), weights.none_or(count, "weights"));
    }

private:
    // The standard lays a complex number out as its two parts.
    static double *parts(Scalar *entries) { return reinterpret_cast<double *>(entries); }
    static const double *parts(const Scalar *entries) { return reinterpret_cast<const double *>(entries); }
    static Scalar *whole(double *parts) { return reinterpret_cast<Scalar *>(parts); }
    static const Scalar *whole(const double *parts) { return reinterpret_cast<const Scalar *>(parts); }

    // Without a handle as yet.
    BasicSolver(int64_t m, int64_t n) : m_(m), n_(n), shared_(std::make_shared<Shared>()) {}

    // On the heap, so that callbacks still find it after a move.
    struct Shared {
        crfdr_solver *handle = nullptr;
        std::exception_ptr thrown;
        ~Shared() { crfdr_free(handle); }

        // Nothing may unwind through the library. The first exception is the cause of any later one.
        template <class Work> bool attempt(Work work) noexcept {
            try {
                work();
                return true;
            } catch (...) {
                if (!thrown) thrown = std::current_exception();
                crfdr_cancel(handle);
                return false;
            }
        }
    };

    template <class... Functions> struct Callbacks {
        Shared *shared;
        std::tuple<Functions...> functions;
        explicit Callbacks(Shared *owner, Functions... given) : shared(owner), functions(std::move(given)...) {}

        // After an exception no more of the caller's code runs.
        template <std::size_t Which, class Call> static int32_t guard(void *user, Call call) noexcept {
            auto &self = *static_cast<Callbacks *>(user);
            if (!self.shared->thrown) self.shared->attempt([&] { call(std::get<Which>(self.functions)); });
            return self.shared->thrown ? -1 : 0;
        }

        static int32_t value(const double *x, double *out, void *user) {
            return guard<0>(user, [&](auto &f) { *out = f(whole(x)); });
        }
        static int32_t gradient(const double *x, double *out, void *user) {
            return guard<1>(user, [&](auto &f) { f(whole(x), whole(out)); });
        }
        static int32_t factored_value(int64_t k, const double *left, const double *right, double *out, void *user) {
            return guard<0>(user, [&](auto &f) { *out = f(k, whole(left), whole(right)); });
        }
        static int32_t product(int64_t k, const double *left, const double *right, int32_t transpose, int64_t p,
                               const double *block, double *out, void *user) {
            return guard<1>(user, [&](auto &f) {
                f(k, whole(left), whole(right), transpose != 0, p, whole(block), whole(out));
            });
        }
        static int32_t lifted(int64_t k, const double *left, const double *right, double *out, double *left_gradient,
                              double *right_gradient, void *user) {
            return guard<0>(user, [&](auto &f) {
                *out = f(k, whole(left), whole(right), whole(left_gradient), whole(right_gradient));
            });
        }
        static int32_t progress(const crfdr_progress *state, void *user) {
            bool stop = false;
            const int32_t code = guard<0>(user, [&](auto &f) {
                using Result = std::decay_t<decltype(f(*state))>;
                if constexpr (std::is_void_v<Result>) f(*state);
                else if constexpr (std::is_integral_v<Result>) stop = f(*state) == Result{1};
                else stop = f(*state);
            });
            return stop || code != 0;
        }
        static void log(const char *line, void *user) {
            guard<0>(user, [&](auto &f) { f(line); });
        }
        static int32_t precondition(int64_t k, const double *basis, int32_t transpose, const double *block, double *z,
                                    void *user) {
            return guard<0>(user, [&](auto &f) { f(k, whole(basis), transpose != 0, whole(block), whole(z)); });
        }
        static int32_t cone(crfdr_gradient *gradient, int64_t capacity, int64_t *k, double *left, double *right,
                            void *user) {
            Gradient wrapped(gradient);
            return guard<0>(user, [&](auto &f) { *k = f(wrapped, capacity, left, right); });
        }
        static int32_t stage(const crfdr_stage *ended, int64_t *next_bound, void *user) {
            return guard<0>(user, [&](auto &f) { *next_bound = f(*ended, int64_t{*next_bound}); });
        }
        // This alone runs after an exception: the other processes wait in their sums, and learn of the failure there.
        static int32_t sum(double *buffer, int64_t count, void *user) {
            auto &self = *static_cast<Callbacks *>(user);
            return self.shared->attempt([&] { std::get<0>(self.functions)(buffer, count); }) ? 0 : -1;
        }
    };

    void raise_if(crfdr_error code) const {
        if (code != CRFDR_OK) throw Error(code, message());
    }

    BasicSolver &check(crfdr_error code) {
        raise_if(code);
        return *this;
    }

    // The old callbacks stay unless the library has taken the new ones.
    BasicSolver &keep(std::shared_ptr<void> &slot, std::shared_ptr<void> next, crfdr_error code) {
        raise_if(code);
        slot = std::move(next);
        return *this;
    }

    void finish(crfdr_error code) {
        // A busy solver's exception belongs to the call that is running.
        if (code != CRFDR_ERROR_BUSY && shared_ && shared_->thrown)
            std::rethrow_exception(std::exchange(shared_->thrown, nullptr));
        raise_if(code);
    }

    int64_t m_, n_;
    std::shared_ptr<void> objective_, progress_, log_, preconditioner_, cone_, stage_, sum_;
    std::shared_ptr<Shared> shared_;
};

using Solver = BasicSolver<double>;
using ComplexSolver = BasicSolver<std::complex<double>>;

} // namespace crfdr

#endif
