// Hides half the pixels of a photograph and restores them. Writes the original, the damaged and
// the restored image side by side.
#include <crfdr.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void die(const char *subject, const char *cause) {
    fprintf(stderr, "inpaint: %s: %s\n", subject, cause);
    exit(1);
}

static void check(const crfdr_solver *s, crfdr_error error) {
    if (error) die(crfdr_error_name(error), crfdr_message(s));
}

static double *doubles(size_t count) {
    double *memory = calloc(count, sizeof *memory);
    if (!memory) die("calloc", "out of memory");
    return memory;
}

// The next number of a PGM header, past any comments, or 0.
static int header_number(FILE *file) {
    int number = 0, c;
    while (fscanf(file, "%6d", &number) != 1) {
        if (getc(file) != '#') return 0;
        do c = getc(file);
        while (c != '\n' && c != EOF);
    }
    return number;
}

// The pixels in [0, 1], row after row. Taken as column-major, that is the transposed image.
static double *read_pgm(const char *path, int *width, int *height) {
    FILE *file = fopen(path, "rb");
    if (!file) die(path, "cannot be opened");
    if (getc(file) != 'P' || getc(file) != '5') die(path, "is not a binary PGM file");
    *width = header_number(file), *height = header_number(file);
    int white = header_number(file);
    if (*width < 1 || *height < 1 || *width > 20000 || *height > 20000 || white < 1 || white > 255)
        die(path, "must have 8 bits a pixel and sides of at most 20000");
    getc(file);
    double *pixels = doubles((size_t)*width * *height);
    for (int k = 0; k < *width * *height; k++) pixels[k] = getc(file) / (double)white;
    if (feof(file) || ferror(file)) die(path, "is cut short");
    fclose(file);
    return pixels;
}

static void write_pgm(const char *path, int width, int height, double *const panels[3]) {
    FILE *file = fopen(path, "wb");
    if (!file) die(path, "cannot be created");
    fprintf(file, "P5\n%d %d\n255\n", 3 * width, height);
    for (int y = 0; y < height; y++)
        for (int x = 0; x < 3 * width; x++) // fmax turns a hidden pixel's NaN into black.
            putc((int)lround(255 * fmin(fmax(panels[x / width][y * width + x % width], 0), 1)), file);
    if (ferror(file) | fclose(file)) die(path, "cannot be written");
}

int main(int argc, char **argv) {
    if (argc != 3) die("usage", "inpaint PHOTOGRAPH.pgm OUTPUT.pgm");
    int width, height;
    double *original = read_pgm(argv[1], &width, &height);
    int count = width * height;
    double *damaged = doubles(count), *restored = doubles(count);
    uint64_t state = 1;
    for (int k = 0; k < count; k++) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        damaged[k] = state >> 63 ? original[k] : NAN;
    }

    crfdr_solver *s;
    check(NULL, crfdr_new(width, height, (int64_t)fmin(50, fmin(width, height)), &s));
    check(s, crfdr_set_dense_data(s, damaged, NULL));
    check(s, crfdr_set_number(s, "nuclear", 0.6));
    check(s, crfdr_solve(s));
    puts(crfdr_message(s));

    double squares = 0, hidden = 0;
    for (int k = 0; k < count; k++) {
        int64_t x = k % width, y = k / width;
        restored[k] = damaged[k];
        if (!isnan(damaged[k])) continue;
        check(s, crfdr_get_entries(s, 1, &x, &y, 0, &restored[k]));
        squares += pow(restored[k] - original[k], 2), hidden++;
    }
    printf("PSNR %.2f dB on %.0f hidden pixels\n", -10 * log10(squares / hidden), hidden);
    write_pgm(argv[2], width, height, (double *const[]){original, damaged, restored});
    crfdr_free(s);
    free(original), free(damaged), free(restored);
    return 0;
}
