// Completes the matrix in a Matrix Market or CSV file, and scores the result on held-out entries.
#define _XOPEN_SOURCE 700
#include <crfdr.h>

#include "data_file.h"

static const char usage[] =
    "usage: complete FILE [FLAG...]\n"
    "  FILE              Matrix Market, triplets, or a table with blanks or NA; - is standard input or output\n"
    "  --auto            picks the offsets, the scale, the penalty and the rank, unless a flag sets them\n"
    "  --rank R          the highest rank (10, or 30 with --auto, or the shorter side)\n"
    "  --nuclear W       the weight of the nuclear norm, or auto; noisy data needs one (0)\n"
    "  --offsets O       none, columns, rows or both (none)\n"
    "  --offset-ridge W  how far the offsets are shrunk (auto)\n"
    "  --scale S         none, or columns where each has its own unit (none)\n"
    "  --loss L          squared, huber, logistic for 0 and 1, or poisson for counts (squared)\n"
    "  --holdout SHARE   the share of the entries to hide and score on, from 0 to below 1 (0)\n"
    "  --seed N          picks those entries (1)\n"
    "  --fold-in FILE    new rows with the same columns, which --output then writes in the place of the old\n"
    "  --output FILE     writes the completed matrix in the form of the input, or as an array if named "
    "*.mtx\n" DATA_USAGE;

// The flags that are options of the library, which checks their values.
enum { NUCLEAR, KNEE, BALANCE, OFFSETS, OFFSET_RIDGE, SCALE, LOSS, OPTIONS };
static const char *const flags[OPTIONS] = {"--nuclear", "--nuclear-knee", "--nuclear-balance",  "--offsets", "--offset-ridge", "--scale", "--loss"};
static const char *const names[OPTIONS] = {"nuclear", "nuclear_knee", "nuclear_balance",  "offsets", "offset_ridge", "scale", "loss"};

typedef struct {
    const char *input, *output, *new_rows, *options[OPTIONS];
    double rank, holdout, seed;
    int is_auto;
    csv_options csv;
} settings;

typedef struct {
    crfdr_solver *s;
    const char *loss;
} model;

static void die(int code, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("complete: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(code);
}

static void check(const crfdr_solver *s, crfdr_error error) {
    if (error) die(1, "%s", crfdr_message(s));
}

static void *allocate(int64_t count, size_t size) {
    void *memory = calloc((size_t)count + 1, size);
    if (!memory) die(1, "out of memory");
    return memory;
}

static double number(const char *flag, const char *text, double low, double below, int whole) {
    char *end;
    double x = strtod(text, &end);
    if (end == text || *end || !(x >= low && x < below) || (whole && x != floor(x)))
        die(2, "%s is \"%s\", but must be a %snumber from %g to below %g", flag, text, whole ? "whole " : "", low,
            below);
    return x;
}

static settings parse(int argc, char **argv) {
    settings o = {.seed = 1, .options[LOSS] = "squared"};
    for (int i = 1; i < argc; i++) {
        const char *flag = argv[i];
        int is_file = flag[0] != '-' || !flag[1], option = 0;
        while (option < OPTIONS && strcmp(flag, flags[option])) option++;
        if (!strcmp(flag, "--help") || !strcmp(flag, "-h")) fputs(usage, stdout), exit(0);
        else if (is_file && !o.input) o.input = flag;
        else if (is_file) die(2, "unexpected argument %s\n%s", flag, usage);
        else if (!strcmp(flag, "--auto")) o.is_auto = 1;
        else if (++i == argc) die(2, "%s is unknown or lacks its value\n%s", flag, usage);
        else if (!strcmp(flag, "--rank")) o.rank = number(flag, argv[i], 1, 1e9, 1);
        else if (option < OPTIONS) o.options[option] = argv[i];
        else if (!strcmp(flag, "--fold-in")) o.new_rows = argv[i];
        else if (!strcmp(flag, "--holdout")) o.holdout = number(flag, argv[i], 0, 1, 0);
        else if (!strcmp(flag, "--seed")) o.seed = number(flag, argv[i], 0, 1e15, 1);
        else if (!strcmp(flag, "--output")) o.output = argv[i];
        else if (data_flag(&o.csv, flag, argv[i])) fputs(usage, stderr), exit(2);
    }
    if (!o.input) die(2, "no file was named\n%s", usage);
    if (o.output && output_overwrites(o.output, o.input)) die(2, "--output would overwrite the input %s", o.input);
    if (o.new_rows && !o.output) die(2, "--fold-in needs --output, to write the completed rows to");
    if (o.new_rows && output_overwrites(o.output, o.new_rows)) die(2, "--output would overwrite %s", o.new_rows);
    return o;
}

static void set_option(crfdr_solver *s, const char *name, const char *text) {
    char *end;
    double x = strtod(text, &end);
    if (end > text && !*end ? crfdr_set_number(s, name, x) : crfdr_set_choice(s, name, text))
        die(2, "%s", crfdr_message(s));
}

// Whether some well-filled columns vary 4 times as much as others. Ratings and time series do not.
static int has_mixed_units(const mm_matrix *a, int64_t kept) {
    struct {
        double count, mean, squares;
    } *columns = allocate(a->n, sizeof *columns);
    double least = INFINITY, most = 0;
    for (int64_t k = 0; k < kept; k++) {
        int64_t j = a->cols[k];
        double step = a->values[k] - columns[j].mean;
        columns[j].mean += step / ++columns[j].count, columns[j].squares += step * (a->values[k] - columns[j].mean);
    }
    for (int64_t j = 0; j < a->n; j++)
        if (columns[j].count >= fmin(20, (double)a->m / 2) && columns[j].squares > 0) {
            double deviation = sqrt(columns[j].squares / columns[j].count);
            least = fmin(least, deviation), most = fmax(most, deviation);
        }
    free(columns);
    return most > 4 * least;
}

static void pick_options(settings *o, const mm_matrix *a, int64_t kept) {
    const char **options = o->options;
    int has_units = !strcmp(options[LOSS], "squared") || !strcmp(options[LOSS], "huber");
    if (!options[NUCLEAR]) options[NUCLEAR] = "auto";
    for (int k = KNEE; k <= BALANCE; k++)
        if (!options[k] && !strcmp(options[NUCLEAR], "auto")) options[k] = "auto";
    if (!options[SCALE]) options[SCALE] = has_units && has_mixed_units(a, kept) ? "columns" : "none";
    if (!options[OFFSETS]) options[OFFSETS] = strcmp(options[SCALE], "columns") ? "both" : "columns";
    printf("as with --nuclear %s --offsets %s --scale %s\n", options[NUCLEAR], options[OFFSETS], options[SCALE]);
}

// In the units of the data: a probability or an expected count, where the library gives a logit or a logarithm.
static int predict(void *user, int64_t i, int64_t j, double *entry) {
    const model *fit = user;
    crfdr_error error = crfdr_get_entries(fit->s, 1, &i, &j, 0, entry);
    if (error) fprintf(stderr, "complete: %s\n", crfdr_message(fit->s));
    else if (!strcmp(fit->loss, "logistic")) *entry = 1 / (1 + exp(-*entry));
    else if (!strcmp(fit->loss, "poisson")) *entry = exp(*entry);
    return error;
}

// The log of a solve has given the causes already. New rows have no log.
static void warn_if_undetermined(const crfdr_solver *s, int has_log) {
    double count;
    check(s, crfdr_get_info(s, "undetermined", &count));
    fflush(stdout);
    if (count > 0)
        fprintf(stderr, "complete: warning: %.0f %s undetermined: %s\n", count,
                count > 1 ? "rows and columns are" : "row or column is",
                has_log ? "the log says why" : crfdr_message(s));
}

// Moves a random choice of the entries to the end, from `kept` on.
static void hide(mm_matrix *a, int64_t kept, uint64_t state) {
    for (int64_t last = a->count - 1; last >= kept; last--) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        int64_t pick = (int64_t)((state >> 16) % (uint64_t)(last + 1)), i = a->rows[pick], j = a->cols[pick];
        double value = a->values[pick];
        a->rows[pick] = a->rows[last], a->cols[pick] = a->cols[last], a->values[pick] = a->values[last];
        a->rows[last] = i, a->cols[last] = j, a->values[last] = value;
    }
}

static void score(model *fit, const mm_matrix *a, int64_t kept) {
    int64_t hidden = a->count - kept;
    double *sums = allocate(a->m, sizeof(double)), *counts = allocate(a->m, sizeof(double));
    double guess, overall = 0, ours = 0, means = 0;
    for (int64_t k = 0; k < kept; k++)
        sums[a->rows[k]] += a->values[k], counts[a->rows[k]]++, overall += a->values[k] / (double)kept;
    for (int64_t k = kept; k < a->count; k++) {
        double mean = counts[a->rows[k]] ? sums[a->rows[k]] / counts[a->rows[k]] : overall;
        if (predict(fit, a->rows[k], a->cols[k], &guess)) exit(1);
        ours += pow(guess - a->values[k], 2);
        means += pow(mean - a->values[k], 2);
    }
    printf("held-out RMSE %.4f (row means %.4f)\n", sqrt(ours / (double)hidden), sqrt(means / (double)hidden));
    free(sums), free(counts);
}

int main(int argc, char **argv) {
    settings o = parse(argc, argv);
    output_file output;
    data_file data, fresh;
    if ((o.output && output_prepare(&output, o.output)) || data_read(o.input, o.csv, &data)) return 1;
    if (o.new_rows && data_read_more(o.new_rows, o.csv, &data, &fresh)) return data_free(&data), 1;
    data_describe(&data, stdout);
    mm_matrix *a = &data.matrix, *b = &fresh.matrix;
    int64_t kept = a->count - llround(o.holdout * (double)a->count);
    if (kept == 0) die(1, "%s leaves no entry to fit", o.input);
    hide(a, kept, (uint64_t)o.seed);
    printf("%lld x %lld, %lld entries to fit, %lld held out\n", (long long)a->m, (long long)a->n, (long long)kept,
           (long long)(a->count - kept));
    if (o.is_auto) pick_options(&o, a, kept);
    fflush(stdout);

    crfdr_solver *s;
    double objective, rank = o.rank ? o.rank : fmin(o.is_auto ? 30 : 10, (double)(a->m < a->n ? a->m : a->n));
    check(NULL, crfdr_new(a->m, a->n, (int64_t)rank, &s));
    check(s, crfdr_set_sampled_data(s, kept, a->rows, a->cols, 0, a->values, NULL));
    for (int k = 0; k < OPTIONS; k++)
        if (o.options[k]) set_option(s, names[k], o.options[k]);
    check(s, crfdr_set_number(s, "verbose", 1));
    check(s, crfdr_solve(s));
    warn_if_undetermined(s, 1);
    check(s, crfdr_get_info(s, "value", &objective));
    printf("objective %.10g at rank %lld\n", objective, (long long)crfdr_get_rank(s));

    model fit = {s, o.options[LOSS]};
    if (kept < a->count) score(&fit, a, kept);
    if (o.new_rows) {
        check(s, crfdr_fold_in(s, b->m, b->count, b->rows, b->cols, 0, b->values, NULL, &fit.s));
        warn_if_undetermined(fit.s, 0);
    }
    fflush(stdout);
    int failed = o.output && data_write(o.new_rows ? &fresh : &data, &output, (mm_source){predict, &fit});
    if (o.new_rows) crfdr_free(fit.s), data_free(&fresh);
    crfdr_free(s);
    data_free(&data);
    return failed;
}
