// crfdr for C++17, header only. Each method is the C call of the same name; see crfdr.h.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef CRFDR_HPP
#define CRFDR_HPP

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <exception>
#include <initializer_list>
#include <iterator>
#include <limits>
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

// Programs declare these two and derive from them, so they are classes, and not aliases of the templates.
struct Factors;
class Solver;

namespace detail {

template <class Scalar> class Core;
template <class Scalar, class Self, class Base> class Setters;

template <class Scalar> using IfReal = std::enable_if_t<std::is_same_v<Scalar, double>, int>;

// Asks for a solver that has no handle as yet.
struct WithoutHandle {
    explicit WithoutHandle() = default;
};

} // namespace detail

// X = u * diag(sigma) * v', column-major. The rank is sigma.size().
template <class Scalar> struct BasicFactors {
    std::vector<Scalar> u;
    std::vector<double> sigma;
    std::vector<Scalar> v;

    // For a function that takes a Factors &. That type must add no data to this one.
    template <class S = Scalar, detail::IfReal<S> = 0> operator Factors &() & noexcept { return static_cast<Factors &>(*this); }
};

struct Factors : BasicFactors<double> {
    Factors() = default;
    Factors(std::vector<double> left, std::vector<double> values, std::vector<double> right = {})
        : BasicFactors{std::move(left), std::move(values), std::move(right)} {}
    Factors(const BasicFactors<double> &other) : BasicFactors(other) {}
    Factors(BasicFactors<double> &&other) noexcept : BasicFactors(std::move(other)) {}
};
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
    template <class> friend class detail::Core;
    template <class, class, class> friend class detail::Setters;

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

namespace detail {

// The state of a solver, and the methods that solve and read results.
template <class Scalar> class Core {
    static constexpr bool is_real = std::is_same_v<Scalar, double>;
    using Point = std::conditional_t<is_real, Factors, BasicFactors<Scalar>>;

public:
    Core(int64_t m, int64_t n, int64_t max_rank, crfdr_structure structure = is_real ? CRFDR_GENERAL : CRFDR_COMPLEX)
        : Core(WithoutHandle(), m, n, max_rank, structure) {
        char *minor = nullptr;
        if (std::strtol(crfdr_version(), &minor, 10) == CRFDR_VERSION_MAJOR && std::atoi(minor + 1) < CRFDR_VERSION_MINOR)
            throw Error(CRFDR_ERROR_INVALID_SETUP, std::string("the crfdr library has the version ") + crfdr_version() +
                                                       ", which is too old for this program: upgrade it");
        if (is_real == (structure == CRFDR_COMPLEX || structure == CRFDR_HERMITIAN_PSD))
            throw Error(CRFDR_ERROR_INVALID_ARGUMENT, "a complex structure needs a ComplexSolver, and a real one a Solver");
        raise_if(crfdr_new_structured(m, n, max_rank, structure, &shared_->handle));
    }
    Core(WithoutHandle, int64_t m, int64_t n, int64_t max_rank, crfdr_structure structure)
        : m_(m), n_(n), max_rank_(max_rank), structure_(structure), shared_(std::make_shared<Shared>()) {}
    Core(Core &&) noexcept = default;
    Core &operator=(Core &&) noexcept = default;

    // For the calls of crfdr.h that have no method here. NULL after a move.
    crfdr_solver *handle() const noexcept { return shared_ ? shared_->handle : nullptr; }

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

    Point factors() const {
        const int64_t k = rank() > 0 ? rank() : 0;
        Point out = room_for(k);
        raise_if(crfdr_get_factors(handle(), k, parts(out.u.data()), out.sigma.data(), parts(out.v.data())));
        return out;
    }

    // For the progress callback: the best point so far. Its parameters go to t.
    Point progress_point(std::vector<double> *t = nullptr) const {
        const crfdr_progress *state = shared_ ? shared_->progress : nullptr;
        if (!state) throw Error(CRFDR_ERROR_INVALID_SETUP, "progress_point works only inside this solver's progress callback");
        int64_t k = 0;
        if (crfdr_error code = crfdr_progress_point(state, 0, &k, nullptr, nullptr, nullptr, nullptr))
            throw Error(code, crfdr_message(nullptr));
        Point out = room_for(k);
        if (t) t->resize(shared_->parameters.t.size());
        if (crfdr_error code = crfdr_progress_point(state, k, nullptr, parts(out.u.data()), out.sigma.data(), parts(out.v.data()),
                                                    t ? t->data() : nullptr))
            throw Error(code, crfdr_message(nullptr));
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

    std::vector<double> multipliers() const {
        std::vector<double> out(static_cast<std::size_t>(constraints_));
        if (constraints_ > 0) raise_if(crfdr_get_multipliers(handle(), out.data()));
        return out;
    }

    std::vector<double> parameters() const {
        std::vector<double> out(shared_ ? shared_->parameters.t.size() : 0);
        if (!out.empty()) raise_if(crfdr_get_parameters(handle(), out.data()));
        return out;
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

private:
    template <class, class, class> friend class Setters;

    // The standard lays a complex number out as its two parts.
    static double *parts(Scalar *entries) { return reinterpret_cast<double *>(entries); }
    static const double *parts(const Scalar *entries) { return reinterpret_cast<const double *>(entries); }
    static Scalar *whole(double *parts) { return reinterpret_cast<Scalar *>(parts); }
    static const Scalar *whole(const double *parts) { return reinterpret_cast<const Scalar *>(parts); }

    // Holds t from the library's `load` until f is called, and dt from then until the library asks for it.
    struct Parameters {
        std::vector<double> t, dt;
        bool are_set = false;
        // Set by each value call of the factored form, whose products do not give dt.
        void (*derive)(void *objective) = nullptr;
        void *objective = nullptr;

        const double *loaded() const {
            if (!are_set) throw Error(CRFDR_ERROR_INVALID_SETUP, "f takes parameters, but set_parameters has not been called");
            return t.data();
        }
        void expect_none() const {
            if (!t.empty()) throw Error(CRFDR_ERROR_INVALID_SETUP, "parameters are set, but f does not take them");
        }
        // The library names an entry that stays NaN.
        double *unwritten() {
            std::fill(dt.begin(), dt.end(), std::numeric_limits<double>::quiet_NaN());
            return dt.data();
        }
    };

    // On the heap, so that callbacks still find it after a move.
    struct Shared {
        crfdr_solver *handle = nullptr;
        std::exception_ptr thrown;
        Parameters parameters;
        // What the library has lent to the progress callback, while that runs.
        const crfdr_progress *progress = nullptr;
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

        // After an exception no more of the caller's code runs.
        template <class Work> int32_t guard(Work work) noexcept {
            if (!thrown) attempt(work);
            return thrown ? -1 : 0;
        }

        static int32_t load(const double *t, void *user) {
            Parameters &own = static_cast<Shared *>(user)->parameters;
            std::copy_n(t, own.t.size(), own.t.begin());
            own.derive = nullptr;
            return 0;
        }
        static int32_t parameter_gradient(double *out, void *user) {
            Shared &self = *static_cast<Shared *>(user);
            Parameters &own = self.parameters;
            return self.guard([&] {
                if (own.derive) own.derive(own.objective);
                std::copy(own.dt.begin(), own.dt.end(), out);
            });
        }
    };

    // It keeps the factors of the latest value call, since the library asks for dt without them.
    template <class F, class G, class H> struct FactoredWithParameters {
        Shared *shared;
        int64_t m, n;
        F f;
        G product;
        H parameter_gradient;
        int64_t columns = 0;
        std::vector<Scalar> latest_left{}, latest_right{};

        static int32_t on_value(int64_t k, const double *left, const double *right, double *out, void *user) {
            auto &self = *static_cast<FactoredWithParameters *>(user);
            Parameters &own = self.shared->parameters;
            return self.shared->guard([&] {
                if (!own.t.empty()) {
                    self.columns = k;
                    self.latest_left.assign(whole(left), whole(left) + self.m * k);
                    self.latest_right.assign(whole(right), whole(right) + self.n * k);
                    own.derive = derive;
                    own.objective = user;
                }
                *out = self.f(k, whole(left), whole(right), own.loaded());
            });
        }
        static int32_t on_product(int64_t k, const double *left, const double *right, int32_t transpose, int64_t p,
                                  const double *block, double *out, void *user) {
            auto &self = *static_cast<FactoredWithParameters *>(user);
            return self.shared->guard([&] {
                self.product(k, whole(left), whole(right), self.shared->parameters.loaded(), transpose != 0, p, whole(block),
                             whole(out));
            });
        }
        static void derive(void *user) {
            auto &self = *static_cast<FactoredWithParameters *>(user);
            Parameters &own = self.shared->parameters;
            self.parameter_gradient(self.columns, std::as_const(self.latest_left).data(), std::as_const(self.latest_right).data(),
                                    own.loaded(), own.unwritten());
        }
    };

    template <class... Functions> struct Callbacks {
        Shared *shared;
        std::tuple<Functions...> functions;
        explicit Callbacks(Shared *owner, Functions... given) : shared(owner), functions(std::move(given)...) {}

        template <std::size_t Which, class Call> static int32_t guard(void *user, Call call) noexcept {
            auto &self = *static_cast<Callbacks *>(user);
            return self.shared->guard([&] { call(std::get<Which>(self.functions)); });
        }

        static Parameters &parameters(void *user) { return static_cast<Callbacks *>(user)->shared->parameters; }

        // A function that can be called without parameters takes none: the result of std::bind ignores further arguments.
        static int32_t value(const double *x, double *out, void *user) {
            return guard<0>(user, [&](auto &f) {
                if constexpr (std::is_invocable_v<decltype(f), const Scalar *>) {
                    parameters(user).expect_none();
                    *out = f(whole(x));
                } else {
                    *out = f(whole(x), parameters(user).loaded());
                }
            });
        }
        static int32_t gradient(const double *x, double *out, void *user) {
            return guard<1>(user, [&](auto &f) {
                using F = std::tuple_element_t<0, std::tuple<Functions...>>;
                if constexpr (std::is_invocable_v<F &, const Scalar *>) f(whole(x), whole(out));
                else f(whole(x), parameters(user).loaded(), whole(out), parameters(user).unwritten());
            });
        }
        static int32_t factored_value(int64_t k, const double *left, const double *right, double *out, void *user) {
            return guard<0>(user, [&](auto &f) {
                parameters(user).expect_none();
                *out = f(k, whole(left), whole(right));
            });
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
                Parameters &own = parameters(user);
                if constexpr (std::is_invocable_v<decltype(f), int64_t &, const Scalar *, const Scalar *, Scalar *, Scalar *>) {
                    own.expect_none();
                    *out = f(k, whole(left), whole(right), whole(left_gradient), whole(right_gradient));
                } else {
                    *out = f(k, whole(left), whole(right), own.loaded(), whole(left_gradient), whole(right_gradient),
                             left_gradient ? own.unwritten() : nullptr);
                }
            });
        }
        static int32_t progress(const crfdr_progress *state, void *user) {
            Shared &owner = *static_cast<Callbacks *>(user)->shared;
            owner.progress = state;
            bool stop = false;
            const int32_t code = guard<0>(user, [&](auto &f) {
                using Result = std::decay_t<decltype(f(*state))>;
                if constexpr (std::is_void_v<Result>) f(*state);
                else if constexpr (std::is_integral_v<Result>) stop = f(*state) == Result{1};
                else stop = f(*state);
            });
            owner.progress = nullptr;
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

    Point room_for(int64_t k) const {
        Point out;
        out.u.resize(static_cast<std::size_t>(m_ * k));
        out.sigma.resize(static_cast<std::size_t>(k));
        out.v.resize(static_cast<std::size_t>(n_ * k));
        return out;
    }

    // u * diag(sigma).
    std::vector<Scalar> left_factor(const BasicFactors<Scalar> &x) const {
        std::vector<Scalar> left = x.u;
        for (std::size_t at = 0; at < left.size(); at++) left[at] *= x.sigma[at / static_cast<std::size_t>(m_)];
        return left;
    }

    // Starts from the nearest matrix to left * right' that has this structure and at most max_rank.
    void start_near(int64_t k, const Scalar *left, const Scalar *right) {
        if (k <= max_rank_ || !left || !right) return raise_if(crfdr_set_start(handle(), k, parts(left), parts(right)));
        if (k > std::min<int64_t>(m_, n_)) return start_near_product(k, left, right);
        Core wide(m_, n_, k, structure_);
        wide.start_near(k, left, right);
        const Point x = wide.factors();
        start_near(std::min<int64_t>(wide.rank(), max_rank_), left_factor(x).data(), x.v.data());
    }

    // No solver takes more columns than X has on its shorter side. So that side's factor becomes the identity.
    void start_near_product(int64_t k, const Scalar *left, const Scalar *right) {
        const bool is_tall = m_ > n_;
        const int64_t longer = is_tall ? m_ : n_, shorter = is_tall ? n_ : m_;
        const Scalar *kept = is_tall ? left : right, *absorbed = is_tall ? right : left;
        std::vector<Scalar> product(static_cast<std::size_t>(m_ * n_)), identity(static_cast<std::size_t>(shorter * shorter));
        for (int64_t j = 0; j < shorter; j++) {
            identity.data()[j + j * shorter] = 1;
            for (int64_t c = 0; c < k; c++) {
                Scalar weight = absorbed[j + c * shorter];
                if constexpr (!is_real) weight = std::conj(weight);
                for (int64_t i = 0; i < longer; i++) product.data()[i + j * longer] += kept[i + c * longer] * weight;
            }
        }
        if (!std::all_of(product.begin(), product.end(), [](Scalar entry) { return std::isfinite(std::abs(entry)); }))
            throw Error(CRFDR_ERROR_INVALID_ARGUMENT, "left * right' has an entry that is not finite");
        start_near(shorter, is_tall ? product.data() : identity.data(), is_tall ? identity.data() : product.data());
    }

    void finish(crfdr_error code) {
        // A busy solver's exception belongs to the call that is running.
        if (code != CRFDR_ERROR_BUSY && shared_ && shared_->thrown)
            std::rethrow_exception(std::exchange(shared_->thrown, nullptr));
        raise_if(code);
    }

    int64_t m_, n_, max_rank_, constraints_ = 0;
    crfdr_structure structure_;
    std::shared_ptr<void> objective_, progress_, log_, preconditioner_, cone_, stage_, sum_;
    std::shared_ptr<Shared> shared_;
};

// The methods that return the solver's own type, Self. Solver gets them a second time, above those of BasicSolver<double>.
template <class Scalar, class Self, class Base> class Setters : public Base {
    using State = Core<Scalar>;

public:
    using Base::Base;

    Self &set(const std::string &option, double value) {
        return check(crfdr_set_number(this->handle(), option.c_str(), value));
    }
    Self &set(const std::string &option, const std::string &value) {
        return check(crfdr_set_choice(this->handle(), option.c_str(), value.c_str()));
    }

    // A start above max_rank is truncated.
    Self &set_start(int64_t k, const Scalar *left, const Scalar *right) {
        this->start_near(k, left, right);
        return self();
    }
    Self &set_start(Range<Scalar> left, Range<Scalar> right) {
        const int64_t k = (left.size_ + this->m_ - 1) / this->m_;
        return set_start(k, left.with_rows(this->m_, "left").exactly(this->m_ * k, "left"),
                         right.with_rows(this->n_, "right").exactly(this->n_ * k, "right"));
    }
    Self &set_start(const BasicFactors<Scalar> &x) {
        const auto k = static_cast<int64_t>(x.sigma.size());
        Range<Scalar>(x.u).exactly(this->m_ * k, "u");
        return set_start(k, this->left_factor(x).data(), Range<Scalar>(x.v).exactly(this->n_ * k, "v"));
    }

    Self &set_offsets(const double *row_offsets, const double *column_offsets, const double *column_scales) {
        return check(crfdr_set_offsets(this->handle(), row_offsets, column_offsets, column_scales));
    }
    Self &set_offsets(const Offsets &offsets) {
        return set_offsets(Range<double>(offsets.rows).none_or(this->m_, "rows"),
                           Range<double>(offsets.columns).none_or(this->n_, "columns"),
                           Range<double>(offsets.scales).none_or(this->n_, "scales"));
    }

    Self &set_counts(const Counts &counts) {
        return check(crfdr_set_counts(this->handle(), Range<int64_t>(counts.rows).exactly(this->m_, "rows"),
                                      Range<int64_t>(counts.columns).exactly(this->n_, "columns")));
    }

    Self &set_dense_data(const Scalar *values, const double *weights = nullptr) {
        check(crfdr_set_dense_data(this->handle(), parts(values), weights));
        this->objective_.reset();
        return self();
    }
    Self &set_dense_data(Range<Scalar> values, Range<double> weights = {}) {
        const int64_t count = this->m_ <= INT64_MAX / this->n_ ? this->m_ * this->n_ : INT64_MAX;
        return set_dense_data(values.with_rows(this->m_, "values").exactly(count, "values"),
                              weights.with_rows(this->m_, "weights").none_or(count, "weights"));
    }

    Self &set_sampled_data(int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base,
                           const Scalar *values, const double *weights = nullptr) {
        check(crfdr_set_sampled_data(this->handle(), count, rows, cols, index_base, parts(values), weights));
        this->objective_.reset();
        return self();
    }
    Self &set_sampled_data(Range<int64_t> rows, Range<int64_t> cols, int32_t index_base, Range<Scalar> values,
                           Range<double> weights = {}) {
        const int64_t count = rows.size_;
        return set_sampled_data(count, rows.data_, cols.exactly(count, "cols"), index_base,
                                values.exactly(count, "values"), weights.none_or(count, "weights"));
    }

    Self &set_linear_objective(int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base,
                               const Scalar *values) {
        check(crfdr_set_linear_objective(this->handle(), count, rows, cols, index_base, parts(values)));
        this->objective_.reset();
        return self();
    }
    Self &set_linear_objective(Range<int64_t> rows, Range<int64_t> cols, int32_t index_base, Range<Scalar> values) {
        const int64_t count = rows.size_;
        return set_linear_objective(count, rows.data_, cols.exactly(count, "cols"), index_base, values.exactly(count, "values"));
    }

    // Do not set constraints through handle(): multipliers() has to know their number.
    Self &set_constraints(int64_t constraints, int64_t count, const int64_t *which, const int64_t *rows,
                          const int64_t *cols, int32_t index_base, const Scalar *coefficients, const double *lower,
                          const double *upper) {
        check(crfdr_set_constraints(this->handle(), constraints, count, which, rows, cols, index_base, parts(coefficients), lower,
                                    upper));
        this->constraints_ = constraints;
        return self();
    }
    Self &set_constraints(Range<int64_t> which, Range<int64_t> rows, Range<int64_t> cols, int32_t index_base,
                          Range<Scalar> coefficients, Range<double> lower, Range<double> upper) {
        const int64_t count = which.size_;
        return set_constraints(lower.size_, count, which.data_, rows.exactly(count, "rows"), cols.exactly(count, "cols"),
                               index_base, coefficients.exactly(count, "coefficients"), lower.data_,
                               upper.exactly(lower.size_, "upper"));
    }

    // Further unknowns of f, which then takes them as `const double *t` and writes their gradient to `double *dt`.
    // Do not set them through handle(): the callbacks get them from this object.
    Self &set_parameters(int64_t count, const double *start, const double *lower, const double *upper) {
        Parameters next;
        next.t.resize(count > 0 ? static_cast<std::size_t>(count) : 0);
        next.dt.resize(next.t.size());
        next.are_set = true;
        check(crfdr_set_parameters(this->handle(), count, start, lower, upper, Shared::load, Shared::parameter_gradient,
                                   this->shared_.get()));
        this->shared_->parameters = std::move(next);
        return self();
    }
    Self &set_parameters(Range<double> start, Range<double> lower = {}, Range<double> upper = {}) {
        return set_parameters(start.size_, start.data_, lower.none_or(start.size_, "lower"), upper.none_or(start.size_, "upper"));
    }

    // double f(const Scalar *x), which is infinite outside its domain, and void gradient(const Scalar *x, Scalar *out).
    // With parameters: f(x, t) and gradient(x, t, out, dt).
    template <class F, class G> Self &set_dense_objective(F f, G gradient) {
        using C = Callbacks<F, G>;
        auto next = std::make_shared<C>(this->shared_.get(), std::move(f), std::move(gradient));
        return keep(this->objective_, next, crfdr_set_dense_objective(this->handle(), C::value, C::gradient, next.get()));
    }

    template <class F, class G>
    Self &set_sampled_objective(int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base, F f,
                                G gradient) {
        using C = Callbacks<F, G>;
        auto next = std::make_shared<C>(this->shared_.get(), std::move(f), std::move(gradient));
        return keep(
            this->objective_, next,
            crfdr_set_sampled_objective(this->handle(), count, rows, cols, index_base, C::value, C::gradient, next.get()));
    }
    template <class F, class G>
    Self &set_sampled_objective(Range<int64_t> rows, Range<int64_t> cols, int32_t index_base, F f, G gradient) {
        return set_sampled_objective(rows.size_, rows.data_, cols.exactly(rows.size_, "cols"), index_base, std::move(f),
                                     std::move(gradient));
    }

    // double f(k, left, right) and void product(k, left, right, bool transpose, p, block, Scalar *out).
    template <class F, class G> Self &set_factored_objective(F f, G product) {
        using C = Callbacks<F, G>;
        auto next = std::make_shared<C>(this->shared_.get(), std::move(f), std::move(product));
        return keep(this->objective_, next,
                    crfdr_set_factored_objective(this->handle(), C::factored_value, C::product, next.get()));
    }

    // With parameters: f(k, left, right, t), product(k, left, right, t, transpose, p, block, out) and
    // void parameter_gradient(k, left, right, t, dt).
    template <class F, class G, class H> Self &set_factored_objective(F f, G product, H parameter_gradient) {
        using C = FactoredWithParameters<F, G, H>;
        auto next = std::make_shared<C>(
            C{this->shared_.get(), this->m_, this->n_, std::move(f), std::move(product), std::move(parameter_gradient)});
        return keep(this->objective_, next, crfdr_set_factored_objective(this->handle(), C::on_value, C::on_product, next.get()));
    }

    // double f(k, left, right, Scalar *left_gradient, Scalar *right_gradient). Both are null if only the value is wanted.
    // With parameters: f(k, left, right, t, left_gradient, right_gradient, dt), where dt is null with the other two.
    template <class F> Self &set_lifted_objective(F f) {
        auto next = std::make_shared<Callbacks<F>>(this->shared_.get(), std::move(f));
        return keep(this->objective_, next, crfdr_set_lifted_objective(this->handle(), Callbacks<F>::lifted, next.get()));
    }

    // bool stop(const crfdr_progress &), or a function that returns nothing. Of the integers only 1 stops, so
    // the count that printf returns does not.
    template <class F> Self &set_progress(F stop) {
        auto next = std::make_shared<Callbacks<F>>(this->shared_.get(), std::move(stop));
        return keep(this->progress_, next, crfdr_set_progress(this->handle(), Callbacks<F>::progress, next.get()));
    }

    // void write(const char *line).
    template <class F> Self &set_log(F write) {
        auto next = std::make_shared<Callbacks<F>>(this->shared_.get(), std::move(write));
        return keep(this->log_, next, crfdr_set_log(this->handle(), Callbacks<F>::log, next.get()));
    }

    // void solve(k, basis, bool transpose, block, Scalar *z).
    template <class F> Self &set_preconditioner(F solve) {
        auto next = std::make_shared<Callbacks<F>>(this->shared_.get(), std::move(solve));
        return keep(this->preconditioner_, next, crfdr_set_preconditioner(this->handle(), Callbacks<F>::precondition, next.get()));
    }

    // int64_t project(const Gradient &, capacity, double *left, double *right), which returns the columns written.
    template <class F> Self &set_cone(F project, double kappa1) {
        auto next = std::make_shared<Callbacks<F>>(this->shared_.get(), std::move(project));
        return keep(this->cone_, next, crfdr_set_cone(this->handle(), Callbacks<F>::cone, kappa1, next.get()));
    }

    // int64_t next_bound(const crfdr_stage &, int64_t proposed).
    template <class F> Self &set_stage(F next_bound) {
        auto next = std::make_shared<Callbacks<F>>(this->shared_.get(), std::move(next_bound));
        return keep(this->stage_, next, crfdr_set_stage(this->handle(), Callbacks<F>::stage, next.get()));
    }

    // void add_up(double *buffer, int64_t count).
    template <class F> Self &set_sum(F add_up) {
        auto next = std::make_shared<Callbacks<F>>(this->shared_.get(), std::move(add_up));
        return keep(this->sum_, next, crfdr_set_sum(this->handle(), Callbacks<F>::sum, next.get()));
    }

    Self fold_in(int64_t new_rows, int64_t count, const int64_t *rows, const int64_t *cols, int32_t index_base,
                 const double *values, const double *weights = nullptr) const {
        Self out(WithoutHandle(), new_rows, this->n_, std::min<int64_t>(this->max_rank_, new_rows), CRFDR_GENERAL);
        this->raise_if(
            crfdr_fold_in(this->handle(), new_rows, count, rows, cols, index_base, values, weights, &out.shared_->handle));
        return out;
    }
    Self fold_in(int64_t new_rows, Range<int64_t> rows, Range<int64_t> cols, int32_t index_base, Range<double> values,
                 Range<double> weights = {}) const {
        const int64_t count = rows.size_;
        return fold_in(new_rows, count, rows.data_, cols.exactly(count, "cols"), index_base,
                       values.exactly(count, "values"), weights.none_or(count, "weights"));
    }

protected:
    explicit Setters(Base &&other) noexcept : Base(std::move(other)) {}

private:
    using Parameters = typename State::Parameters;
    using Shared = typename State::Shared;
    template <class... Functions> using Callbacks = typename State::template Callbacks<Functions...>;
    template <class F, class G, class H> using FactoredWithParameters = typename State::template FactoredWithParameters<F, G, H>;

    template <class T> static auto parts(T *entries) { return State::parts(entries); }
    Self &self() noexcept { return static_cast<Self &>(*this); }

    Self &check(crfdr_error code) {
        this->raise_if(code);
        return self();
    }

    // The old callbacks stay unless the library has taken the new ones.
    Self &keep(std::shared_ptr<void> &slot, std::shared_ptr<void> next, crfdr_error code) {
        this->raise_if(code);
        slot = std::move(next);
        return self();
    }
};

} // namespace detail

// Its methods are those of detail::Setters and detail::Core.
// Where a method takes ranges in the place of a count and pointers, it checks their sizes.
//
// Callbacks are moved into the solver. One that throws ends the solve, and the exception comes out
// of the call that ran it, with the best point so far still readable.
//
// Scalar is the type of the entries of X, of the gradient, of factors and of blocks.
template <class Scalar> class BasicSolver : public detail::Setters<Scalar, BasicSolver<Scalar>, detail::Core<Scalar>> {
public:
    using detail::Setters<Scalar, BasicSolver, detail::Core<Scalar>>::Setters;

    // For a function that takes a reference to a Solver. That type must add no data to this one.
    template <class S = Scalar, detail::IfReal<S> = 0> operator Solver &() & noexcept { return static_cast<Solver &>(*this); }
    // volatile keeps rvalues out, for which this would be ambiguous with Solver's constructor.
    template <class S = Scalar, detail::IfReal<S> = 0> operator const Solver &() const volatile & noexcept {
        return static_cast<const Solver &>(const_cast<const BasicSolver &>(*this));
    }
};

class Solver : public detail::Setters<double, Solver, BasicSolver<double>> {
public:
    using Setters::Setters;
    Solver(crfdr::BasicSolver<double> &&other) noexcept : Setters(std::move(other)) {}

    // A derived class may call its base by either name.
    using BasicSolver = Solver;
};
using ComplexSolver = BasicSolver<std::complex<double>>;

static_assert(sizeof(Solver) == sizeof(BasicSolver<double>) && sizeof(Factors) == sizeof(BasicFactors<double>));

} // namespace crfdr

#endif
