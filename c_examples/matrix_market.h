// Reads a Matrix Market file as a list of observed entries. docs/examples.md says what it accepts.
#ifndef MATRIX_MARKET_H
#define MATRIX_MARKET_H

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Indices count from 0.
typedef struct {
    int64_t m, n, count, capacity;
    int64_t *rows, *cols;
    double *values;
} mm_matrix;

enum { MM_MAX_WORDS = 6, MM_MAX_LINE = 1024 };

typedef struct {
    const char *path;
    FILE *file;
    long long line;
    char text[MM_MAX_LINE + 1], *word[MM_MAX_WORDS];
    int words, line_was_ended;
    int utf16; // the first byte of its byte-order mark, or 0
    int ahead; // the next character
    int is_array, is_integer, is_pattern;
    int mirror;   // 1 for symmetric, -1 for skew-symmetric, and else 0
    int triangle; // the sign of row - column so far
} mm_reader;

static inline void mm_free(mm_matrix *a) {
    free(a->rows);
    free(a->cols);
    free(a->values);
    memset(a, 0, sizeof *a);
}

// Prints the message with its place, and returns -1.
static inline int mm_complain(const mm_reader *r, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: line %lld: ", r->path, r->line);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    return -1;
}

// Returns the next character. Beyond ASCII they matter only in comments, so UTF-16's become '?'.
static inline int mm_next(mm_reader *r) {
    int c = r->ahead, first = getc(r->file), second = r->utf16 ? getc(r->file) : 0;
    int code = !r->utf16 ? first : r->utf16 == 0xff ? first + 256 * second : second + 256 * first;
    r->ahead = first == EOF ? EOF : r->utf16 && (second == EOF || code > 127) ? '?' : code;
    return c;
}

static inline void mm_start(mm_reader *r) {
    mm_next(r);
    if (r->ahead >= 0xfe && (getc(r->file) ^ r->ahead) == 1) {
        r->utf16 = r->ahead;
        mm_next(r);
    }
}

// Reads a line in lower case. Returns 1, or 0 at the end of the file, or -1.
static inline int mm_line(mm_reader *r, int keep_comment) {
    int length = 0, in_comment = 0, c = mm_next(r);
    if (c == EOF && !ferror(r->file)) return 0;
    for (r->line++; c != EOF && c != '\n' && c != '\r'; c = mm_next(r)) {
        if (c == 0) return mm_complain(r, "a zero byte: the file is binary or compressed");
        in_comment |= c == '%' && !keep_comment;
        if (in_comment) continue;
        if (length == MM_MAX_LINE) return mm_complain(r, "the line is too long");
        r->text[length++] = (char)tolower(c);
    }
    if (ferror(r->file)) return mm_complain(r, "%s", strerror(errno));
    r->line_was_ended = c != EOF;
    if (c == '\r' && r->ahead == '\n') mm_next(r);
    r->text[length] = '\0';
    return 1;
}

// Splits the next line that holds anything into words. Returns as mm_line does.
static inline int mm_words(mm_reader *r, int keep_comment) {
    for (r->words = 0; r->words == 0;) {
        int found = mm_line(r, keep_comment);
        if (found <= 0) return found;
        char *start = r->text + (r->line == 1 && !strncmp(r->text, "\xef\xbb\xbf", 3) ? 3 : 0);
        for (char *word = strtok(start, " \t\f\v"); word && r->words < MM_MAX_WORDS; word = strtok(NULL, " \t\f\v"))
            r->word[r->words++] = word;
    }
    return 1;
}

static inline int mm_whole(mm_reader *r, int word, const char *what, int64_t low, int64_t high, int64_t *out) {
    char *end;
    errno = 0;
    *out = strtoll(r->word[word], &end, 10);
    if (*end || errno || *out < low || *out > high)
        return mm_complain(r, "%s is \"%.40s\", but must be a whole number from %lld to %lld", what, r->word[word],
                           (long long)low, (long long)high);
    return 0;
}

static inline int mm_value(mm_reader *r, int word, double *out) {
    char *text = r->word[word], *end, *fortran_exponent = strchr(text, 'd');
    if (fortran_exponent) *fortran_exponent = 'e';
    *out = strtod(text, &end);
    if (fortran_exponent) *fortran_exponent = 'd';
    if (*end || strchr(text, 'x') || isinf(*out) || (isnan(*out) && !r->is_array))
        return mm_complain(r, "the value \"%.40s\" is not a finite number", text);
    if (r->is_integer && *out != floor(*out))
        return mm_complain(r, "the value \"%.40s\" is not an integer, as the banner says it is", text);
    return 0;
}

static inline int mm_banner(mm_reader *r) {
    int found = mm_words(r, 1);
    if (found < 0) return -1;
    if (!found) r->line = 1;
    if (!found || r->words != 5 || (strcmp(r->word[0], "%%matrixmarket") && strcmp(r->word[0], "%matrixmarket")) ||
        strcmp(r->word[1], "matrix"))
        return mm_complain(r, "expected the banner \"%%%%MatrixMarket matrix FORMAT FIELD SYMMETRY\"");
    const char *format = r->word[2], *field = r->word[3], *symmetry = r->word[4];
    r->is_array = !strcmp(format, "array");
    r->is_integer = !strcmp(field, "integer") || !strcmp(field, "unsigned-integer");
    r->is_pattern = !strcmp(field, "pattern");
    r->mirror = !strcmp(symmetry, "symmetric") - !strcmp(symmetry, "skew-symmetric");
    if (!r->is_array && strcmp(format, "coordinate"))
        return mm_complain(r, "the format is \"%.40s\", but must be coordinate or array", format);
    if (!r->is_integer && !r->is_pattern && strcmp(field, "real") && strcmp(field, "double"))
        return mm_complain(r, "the field is \"%.40s\", but must be real, integer or pattern", field);
    if (!r->mirror && strcmp(symmetry, "general"))
        return mm_complain(r, "the symmetry is \"%.40s\", but must be general, symmetric or skew-symmetric", symmetry);
    if (r->is_pattern && r->is_array) return mm_complain(r, "an array cannot have the field pattern");
    return 0;
}

// Reads the shape, and how many entries follow.
static inline int mm_size(mm_reader *r, mm_matrix *a, int64_t *listed) {
    int found = mm_words(r, 0);
    if (found < 0) return -1;
    if (!found || r->words != 3 - r->is_array)
        return mm_complain(r, "expected the numbers of rows%s", r->is_array ? " and columns" : ", columns and entries");
    if (mm_whole(r, 0, "the number of rows", 1, INT32_MAX, &a->m) ||
        mm_whole(r, 1, "the number of columns", 1, INT32_MAX, &a->n))
        return -1;
    if (r->mirror && a->m != a->n) return mm_complain(r, "a symmetric or skew-symmetric matrix must be square");
    *listed = r->mirror ? a->n * (a->n + r->mirror) / 2 : a->m * a->n;
    return r->is_array ? 0 : mm_whole(r, 2, "the number of entries", 0, INT64_MAX, listed);
}

// The arrays grow as entries arrive, so a false count in the file cannot exhaust memory.
static inline int mm_push(mm_reader *r, mm_matrix *a, int64_t i, int64_t j, double value) {
    if (a->count == a->capacity) {
        size_t capacity = 2 * (size_t)a->capacity + 1024;
        int64_t *rows = (int64_t *)realloc(a->rows, capacity * sizeof *rows);
        if (rows) a->rows = rows;
        int64_t *cols = (int64_t *)realloc(a->cols, capacity * sizeof *cols);
        if (cols) a->cols = cols;
        double *values = (double *)realloc(a->values, capacity * sizeof *values);
        if (values) a->values = values;
        if (!rows || !cols || !values) return mm_complain(r, "out of memory");
        a->capacity = (int64_t)capacity;
    }
    a->rows[a->count] = i;
    a->cols[a->count] = j;
    a->values[a->count++] = value;
    return 0;
}

// Takes the entry on the present line. i and j count from 1; an array gives them, and a coordinate file reads them.
static inline int mm_entry(mm_reader *r, mm_matrix *a, int64_t i, int64_t j) {
    int words = r->is_array ? 1 : 3 - r->is_pattern;
    double value = 1;
    if (r->words != words) return mm_complain(r, "an entry must have %d number%s", words, words > 1 ? "s" : "");
    if (!r->is_array && (mm_whole(r, 0, "the row", 1, a->m, &i) || mm_whole(r, 1, "the column", 1, a->n, &j)))
        return -1;
    if (!r->is_pattern && mm_value(r, words - 1, &value)) return -1;
    if (isnan(value)) return 0;
    int triangle = (i > j) - (i < j);
    if (r->mirror < 0 && !triangle && value != 0)
        return mm_complain(r, "a skew-symmetric matrix has zeros on its diagonal");
    if (r->mirror && triangle) {
        if (triangle == -r->triangle) return mm_complain(r, "the banner allows one triangle, but both have entries");
        r->triangle = triangle;
        if (mm_push(r, a, j - 1, i - 1, r->mirror * value)) return -1;
    }
    return mm_push(r, a, i - 1, j - 1, value);
}

static inline int mm_body(mm_reader *r, mm_matrix *a) {
    int64_t listed = 0;
    if (mm_banner(r) || mm_size(r, a, &listed)) return -1;
    int skew = r->mirror < 0;
    int64_t i = 1 + skew, j = 1;
    for (int64_t entry = 0; entry < listed; entry++) {
        int found = mm_words(r, 0);
        if (!found)
            return mm_complain(r, "the file ends after %lld of %lld entries", (long long)entry, (long long)listed);
        if (found < 0 || mm_entry(r, a, i, j)) return -1;
        if (++i > a->m) j++, i = r->mirror ? j + skew : 1;
    }
    // A file that is cut within its last number looks whole in every other way.
    if (!r->line_was_ended) mm_complain(r, "warning: no newline ends the last entry, so it may be cut short");
    for (i = 0; r->is_array && skew && i < a->n; i++)
        if (mm_push(r, a, i, i, 0)) return -1;
    int found = mm_words(r, 0);
    return found > 0 ? mm_complain(r, "more than the %lld entries that were announced", (long long)listed) : found;
}

// Returns 0, or prints why not to stderr and returns -1.
static inline int mm_read(const char *path, mm_matrix *a) {
    mm_reader r;
    memset(&r, 0, sizeof r);
    memset(a, 0, sizeof *a);
    r.path = path;
    if (!(r.file = fopen(path, "rb"))) {
        perror(path);
        return -1;
    }
    mm_start(&r);
    int failed = mm_body(&r, a);
    fclose(r.file);
    if (failed) mm_free(a);
    return failed;
}

#endif
