// Checks and a runner for the C tests. A program lists its tests in main:
//     int main(int argc, char **argv) { return RUN_TESTS(argc, argv, TEST(one), TEST(two)); }
// Names on the command line pick tests.
#ifndef CRFDR_TESTS_HARNESS_H
#define CRFDR_TESTS_HARNESS_H

#include <crfdr.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int failed_checks;
static char case_label[256];

// Names the case that later failures belong to, inside a loop over cases.
static inline void in_case(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(case_label, sizeof case_label, format, arguments);
    va_end(arguments);
}

static inline int check(int holds, const char *file, int line, const char *format, ...) {
    if (!holds && failed_checks++ < 20) {
        va_list arguments;
        va_start(arguments, format);
        fprintf(stderr, "%s:%d: [%s] ", file, line, case_label);
        vfprintf(stderr, format, arguments);
        fputc('\n', stderr);
        va_end(arguments);
    }
    return holds;
}

static inline int check_near(double found, double expected, double tolerance, const char *what, const char *file,
                             int line) {
    return check(fabs(found - expected) <= tolerance, file, line, "%s is %.17g, not within %.3g of %.17g", what, found,
                 tolerance, expected);
}

static inline int check_ok(const crfdr_solver *s, crfdr_error error, const char *what, const char *file, int line) {
    return check(error == CRFDR_OK, file, line, "%s gave %s: %s", what, crfdr_error_name(error), crfdr_message(s));
}

#define CHECK(condition) check(!!(condition), __FILE__, __LINE__, "%s", #condition)
#define CHECK_THAT(condition, ...) check(!!(condition), __FILE__, __LINE__, __VA_ARGS__)
#define CHECK_NEAR(found, expected, tolerance) check_near(found, expected, tolerance, #found, __FILE__, __LINE__)
#define CHECK_OK(s, call) check_ok(s, call, #call, __FILE__, __LINE__)
#define CHECK_STATUS(s, status)                                                                                        \
    CHECK_THAT(crfdr_get_status(s) == (status), "%s, not %s: %s", crfdr_status_name(crfdr_get_status(s)),              \
               crfdr_status_name(status), crfdr_message(s))

// The call must give this error, with these words in its message.
#define CHECK_ERROR(s, call, code, words) check_error(s, call, code, words, #call, __FILE__, __LINE__)
#define CHECK_INVALID(s, call, words) CHECK_ERROR(s, call, CRFDR_ERROR_INVALID_ARGUMENT, words)
static inline int check_error(const crfdr_solver *s, crfdr_error error, crfdr_error code, const char *words,
                              const char *what, const char *file, int line) {
    return check(error == code && strstr(crfdr_message(s), words), file, line, "%s gave %s \"%s\", not %s with \"%s\"",
                 what, crfdr_error_name(error), crfdr_message(s), crfdr_error_name(code), words);
}

static inline double info(const crfdr_solver *s, const char *name) {
    double value = NAN;
    CHECK_OK(s, crfdr_get_info(s, name, &value));
    return value;
}

// SplitMix64.
static inline uint64_t random_bits(uint64_t *state) {
    uint64_t bits = *state += 0x9e3779b97f4a7c15u;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebu;
    return bits ^ (bits >> 31);
}

// Strictly between 0 and 1.
static inline double uniform(uint64_t *state) {
    return ((double)(random_bits(state) >> 12) + 0.5) / 4503599627370496.0;
}

static inline double normal(uint64_t *state) {
    double radius = sqrt(-2 * log(uniform(state)));
    return radius * cos(6.283185307179586 * uniform(state));
}

typedef struct {
    const char *name;
    void (*run)(void);
} test;

static inline int run_tests(int argc, char **argv, const test *tests) {
    int passed = 0, failed = 0;
    for (; tests->run; tests++) {
        int picked = argc == 1;
        for (int i = 1; i < argc; i++) picked |= strcmp(argv[i], tests->name) == 0;
        if (!picked) continue;
        failed_checks = 0;
        case_label[0] = '\0';
        tests->run();
        printf("%s %s\n", failed_checks ? "FAILED" : "ok    ", tests->name);
        fflush(stdout);
        *(failed_checks ? &failed : &passed) += 1;
    }
    printf("%d passed, %d failed\n", passed, failed);
    return failed > 0 || passed == 0;
}

#define TEST(function) {#function, function}
#define RUN_TESTS(argc, argv, ...) run_tests(argc, argv, (const test[]){__VA_ARGS__, {NULL, NULL}})

#endif
