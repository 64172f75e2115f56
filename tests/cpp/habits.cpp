// Ranges, starts from factors, and the callbacks beyond the objective.
#include <crfdr.hpp>

#include <algorithm>
#include <array>
#include <cmath>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "check.h"

using Doubles = std::vector<double>;
using Indices = std::vector<int64_t>;
struct Mine {};

static_assert(!std::is_convertible_v<std::deque<double>, crfdr::Range<double>> &&
              !std::is_convertible_v<std::vector<float>, crfdr::Range<double>>);

// The nearest matrix of rank 2 drops the 1, so f is 1/2 there.
static const Doubles diagonal = {3, 0, 0, 0, 2, 0, 0, 0, 1};

static bool reaches_one_half(crfdr::Solver &solver) {
    return solver.solve() == CRFDR_CONVERGED && std::abs(solver.info("value") - 0.5) < 1e-9;
}

template <class Work> static bool refuses(const std::string &words, Work work) {
    try {
        work();
    } catch (const crfdr::Error &error) {
        return error.code() == CRFDR_ERROR_INVALID_ARGUMENT && error.what() == words;
    }
    return false;
}

static void ranges_carry_their_sizes() {
    // The table is (1, 2)' (1, 3), with a wrong last entry of weight 0.
    const Indices rows = {1, 2, 1, 2}, cols = {1, 1, 2, 2}, two = {2}, one = {1};
    const std::array<double, 4> values = {1, 2, 3, 100}, weights = {1, 1, 1, 0};
    crfdr::Solver dense(2, 2, 1), sampled(2, 2, 1);
    dense.set_dense_data(values, weights);
    sampled.set_sampled_data(rows, cols, 1, values, weights);
    for (crfdr::Solver *solver : {&dense, &sampled}) {
        solver->set("tolerance", 1e-12).solve();
        CHECK(std::abs(solver->entries(two, two, 1)[0] - 6) < 1e-6);
        CHECK(std::abs(solver->fold_in(1, one, one, 1, Doubles{5}).entries(one, two, 1)[0] - 15) < 1e-5);
    }
    auto f = [](const double *x) { return (x[0] - 7) * (x[0] - 7) / 2; };
    auto gradient = [](const double *x, double *g) { g[0] = x[0] - 7; };
    sampled.set_sampled_objective(two, one, 1, f, gradient).solve();
    CHECK(std::abs(sampled.entries(two, one, 1)[0] - 7) < 1e-6);

    CHECK(refuses("values has 9 entries, but must have 4", [&] { dense.set_dense_data(diagonal); }));
    CHECK(refuses("weights has 9 entries, but must have 4", [&] { dense.set_dense_data(values, diagonal); }));
    CHECK(refuses("cols has 1 entries, but must have 4", [&] { dense.set_sampled_data(rows, one, 1, values); }));
    CHECK(refuses("cols has 4 entries, but must have 1",
                  [&] { dense.set_sampled_objective(one, cols, 1, f, gradient); }));
    CHECK(refuses("cols has 4 entries, but must have 1", [&] { dense.entries(one, cols, 1); }));
    CHECK(refuses("values has 4 entries, but must have 1", [&] { dense.fold_in(1, one, one, 1, values); }));
    CHECK(refuses("left has 1 entries, but must have 2", [&] { dense.set_start(Doubles{1}, Doubles{1, 1}); }));
    CHECK(refuses("v has 1 entries, but must have 2", [&] { dense.set_start(crfdr::Factors{{1, 0}, {1}, {1}}); }));
    CHECK(refuses("scales has 1 entries, but must have 2", [&] { dense.set_offsets(crfdr::Offsets{{}, {}, {1}}); }));
    dense.set_start(Doubles{1, 2}, Doubles{3, 4}).set_offsets(crfdr::Offsets{{}, {0, 100}, {1, 2}});
    CHECK(std::abs(dense.entries(two, two, 1)[0] - 116) < 1e-12);
}

static void factors_restart_a_solve_and_progress_may_return_nothing() {
    crfdr::Solver first(3, 3, 2), second(3, 3, 2);
    int64_t seen = 0;
    first.set_dense_data(diagonal).set("method", "crfdr").set_progress([&](const crfdr_progress &) { seen++; });
    CHECK(reaches_one_half(first) && seen > 1 && seen == first.info("iterations"));
    second.set_dense_data(diagonal).set_start(first.factors());
    CHECK(reaches_one_half(second) && second.info("iterations") == 0);
}

static void brace_lists_and_plain_ints_are_ranges() {
    crfdr::Solver solver(2, 2, 1);
    solver.set_sampled_data(std::vector<int>{0, 1, 0}, std::array<std::size_t, 3>{0, 0, 1}, 0, {1, 2, 3}, {1, 1, 2.5});
    solver.set("tolerance", 1e-12).solve();
    CHECK(std::abs(solver.entries({1}, {1}, 0)[0] - 6) < 1e-6);
    solver.set_dense_data({1, 2, 3, 6}).set_start({1, 2}, {3, 4});
    CHECK(std::abs(solver.entries({0, 1}, {0, 1}, 0)[1] - 8) < 1e-12);
}

static void the_count_of_printf_does_not_stop_a_solve() {
    char line[32];
    crfdr::Solver solver(3, 3, 2);
    solver.set_dense_data(diagonal).set("method", "crfdr").set_progress([](const crfdr_progress &) { return 1; });
    CHECK(solver.solve() == CRFDR_STOPPED);
    solver.set_progress([&](const crfdr_progress &p) { return std::snprintf(line, sizeof line, "%g\n", p.value); });
    CHECK(reaches_one_half(solver) && solver.info("iterations") > 0);
}

// The cone of matrices with one non-zero column.
static int64_t best_column(const crfdr::Gradient &gradient, double *left, double *right) {
    const double identity[] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
    double g[9];
    gradient.product(false, 3, identity, g);
    auto length = [&](int j) { return std::hypot(g[3 * j], g[3 * j + 1], g[3 * j + 2]); };
    int best = 0;
    for (int j = 1; j < 3; j++) best = length(j) > length(best) ? j : best;
    for (int i = 0; i < 3; i++) left[i] = -g[3 * best + i];
    right[best] = 1;
    return 1;
}

static crfdr::Solver with_functions() {
    crfdr::Solver solver(3, 3, 2);
    solver.set_dense_objective(
        [](const double *x) {
            double sum = 0;
            for (size_t k = 0; k < 9; k++) sum += std::pow(x[k] - diagonal[k], 2) / 2;
            return sum;
        },
        [](const double *x, double *g) {
            for (size_t k = 0; k < 9; k++) g[k] = x[k] - diagonal[k];
        });
    return solver;
}

static void each_further_callback_runs_and_may_throw() {
    for (int kind = 0; kind < 4; kind++) {
        int calls = 0;
        auto hook = [&] {
            if (++calls == 1) throw Mine{};
        };
        crfdr::Solver solver = with_functions();
        if (kind == 0)
            solver.set("method", "crfdr")
                .set_cone([=](auto &g, int64_t, double *l, double *r) { return hook(), best_column(g, l, r); },
                          1.0 / 3);
        if (kind == 1) solver.set("initial_rank", 1).set_stage([=](const crfdr_stage &, int64_t) { return hook(), 2; });
        if (kind == 2) solver.set_sum([=](double *, int64_t) { hook(); });
        if (kind == 3)
            solver.set_preconditioner([=](int64_t k, const double *, bool, const double *block, double *z) {
                hook(), std::copy_n(block, 3 * k, z);
            });
        CHECK(throws<Mine>([&] { solver.solve(); }));
        CHECK(reaches_one_half(solver) && calls > 1 && solver.message().find("aside") == std::string::npos);
    }
}

static void a_cone_does_not_hide_the_exception_of_the_gradient() {
    bool in_cone = false;
    crfdr::Solver solver(3, 3, 2);
    solver.set("method", "crfdr")
        .set_cone([&](auto &g, int64_t, double *l, double *r) { return in_cone = true, best_column(g, l, r); },
                  1.0 / 3);
    solver.set_factored_objective([](auto...) { return 0.0; },
                                  [&](int64_t, auto, auto, bool, int64_t p, const double *block, double *out) {
                                      if (in_cone) throw Mine{};
                                      std::copy_n(block, 3 * p, out);
                                  });
    CHECK(throws<Mine>([&] { solver.solve(); }));
}

// An all-reduce between two threads. It throws if the other has left.
struct Pair {
    std::mutex mutex;
    std::condition_variable changed;
    double *waiting = nullptr;
    int rounds = 0;
    bool deserted = false;

    void add_up(double *buffer, int64_t count) {
        std::unique_lock lock(mutex);
        if (double *other = std::exchange(waiting, nullptr)) {
            for (int64_t k = 0; k < count; k++) buffer[k] = other[k] += buffer[k];
            rounds++, changed.notify_all();
            return;
        }
        waiting = buffer;
        const int round = rounds;
        changed.wait(lock, [&] { return rounds > round || deserted; });
        if (rounds == round) throw std::logic_error("the other process has left");
    }
    void leave() {
        std::lock_guard lock(mutex);
        deserted = true, changed.notify_all();
    }
};

static void the_other_process_learns_of_an_exception() {
    Pair pair;
    crfdr::Solver sound = with_functions(), faulty(3, 3, 2);
    faulty.set_dense_objective([](auto) -> double { throw Mine{}; }, [](auto, auto) {});
    for (crfdr::Solver *solver : {&sound, &faulty})
        solver->set_sum([&](double *buffer, int64_t count) { pair.add_up(buffer, count); });
    bool came_back = false;
    std::thread other([&] { came_back = throws<Mine>([&] { faulty.solve(); }), pair.leave(); });
    const bool deserted = throws<std::logic_error>([&] { CHECK(throws<crfdr::Error>([&] { sound.solve(); })); });
    other.join();
    CHECK(came_back && !deserted && sound.message().find("another process") != std::string::npos);
}

int main() {
    ranges_carry_their_sizes();
    factors_restart_a_solve_and_progress_may_return_nothing();
    brace_lists_and_plain_ints_are_ranges();
    the_count_of_printf_does_not_stop_a_solve();
    each_further_callback_runs_and_may_throw();
    a_cone_does_not_hide_the_exception_of_the_gradient();
    the_other_process_learns_of_an_exception();
    return failures > 0;
}
