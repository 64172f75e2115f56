// Reads a plain Matrix Market file: general, in coordinates, and real or integer. It also compiles as C++.
#ifndef MATRIX_MARKET_H
#define MATRIX_MARKET_H

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Indices count from 0.
typedef struct {
    int64_t m, n, count;
    int64_t *rows, *cols;
    double *values;
} mm_matrix;

static inline void mm_free(mm_matrix *a) { free(a->rows), free(a->cols), free(a->values); }

// Returns NULL, or what is wrong.
static inline const char *mm_parse(FILE *file, mm_matrix *a) {
    char field[16], symmetry[16], more;
    if (fscanf(file, "%%%%MatrixMarket matrix coordinate %15s %15s", field, symmetry) != 2 ||
        (strcmp(field, "real") && strcmp(field, "integer")) || strcmp(symmetry, "general"))
        return "the first line must be \"%%MatrixMarket matrix coordinate real general\"";
    while (fscanf(file, " %1[%]", field) == 1)
        if (fscanf(file, "%*[^\n]") == EOF) break;
    if (fscanf(file, "%" SCNd64 "%" SCNd64 "%" SCNd64, &a->m, &a->n, &a->count) != 3 || a->count < 1)
        return "the numbers of rows, columns and entries must follow the comments";
    a->rows = (int64_t *)calloc((size_t)a->count, sizeof *a->rows);
    a->cols = (int64_t *)calloc((size_t)a->count, sizeof *a->cols);
    a->values = (double *)calloc((size_t)a->count, sizeof *a->values);
    if (!a->rows || !a->cols || !a->values) return "out of memory";
    for (int64_t k = 0, i, j; k < a->count; k++) {
        if (fscanf(file, "%" SCNd64 "%" SCNd64 "%lf", &i, &j, &a->values[k]) != 3) return "an entry is missing or damaged";
        if (i < 1 || i > a->m || j < 1 || j > a->n) return "an entry lies outside the matrix";
        a->rows[k] = i - 1, a->cols[k] = j - 1;
    }
    return fscanf(file, " %c", &more) == 1 ? "there are more entries than announced" : NULL;
}

// Returns 0, or prints why not and returns -1.
static inline int mm_read(const char *path, mm_matrix *a) {
    FILE *file = fopen(path, "r");
    memset(a, 0, sizeof *a);
    if (!file) return perror(path), -1;
    const char *fault = mm_parse(file, a);
    fclose(file);
    if (fault) fprintf(stderr, "%s: %s\n", path, fault), mm_free(a);
    return fault ? -1 : 0;
}

#endif
