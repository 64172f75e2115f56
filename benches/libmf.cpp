// LIBMF from a caller's triplets to its factors. libmf.py builds this with LIBMF's own source.
#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "mf.h"

// left and right are row-major. A line without samples gets NaN.
extern "C" void train(int m, int n, int64_t count, const int64_t *rows, const int64_t *cols, const double *values,
    int rank, int threads, int epochs, double penalty, float *left, float *right) {
    std::vector<mf::mf_node> nodes(count);
    for (int64_t k = 0; k < count; k++) nodes[k] = {int(rows[k]), int(cols[k]), float(values[k])};
    const mf::mf_problem problem = {m, n, count, nodes.data()};
    mf::mf_parameter parameter = mf::mf_get_default_param();
    parameter.k = rank;
    parameter.nr_threads = threads;
    parameter.nr_iters = epochs;
    parameter.lambda_p2 = parameter.lambda_q2 = float(penalty);
    parameter.quiet = true;
    parameter.copy_data = false;
    mf::mf_model *model = mf::mf_train(&problem, parameter);
    std::copy_n(model->P, int64_t(m) * rank, left);
    std::copy_n(model->Q, int64_t(n) * rank, right);
    mf::mf_destroy_model(&model);
}
