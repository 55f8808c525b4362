/* The Gramians' factors. Real and imaginary parts lie apart, so that each loop is vectorised. */
#include <math.h>

#include "kernel.h"

typedef struct {
    double *restrict re, *restrict im;
} Column;

static inline Column column(double *work, int64_t n, int64_t j) {
    return (Column){work + 2 * j * n, work + (2 * j + 1) * n};
}
static inline Complex get(Column a, int64_t k) { return (Complex){a.re[k], a.im[k]}; }
static inline void set(Column a, int64_t k, Complex x) { a.re[k] = x.re, a.im[k] = x.im; }

/* A rotation of two columns that makes the pivot's entry of `b` zero. */
static void rotate(int64_t n, Column a, Column b, int64_t pivot) {
    double length = sqrt(square(get(a, pivot)) + square(get(b, pivot)));
    if (is_zero(get(b, pivot)) || length == 0) return;
    Complex c = scaled(get(a, pivot), 1 / length), s = scaled(get(b, pivot), 1 / length);
    for (int64_t k = 0; k < n; k++) {
        Complex x = get(a, k), y = get(b, k);
        set(a, k, plus(times(x, conjugate(c)), times(y, conjugate(s))));
        set(b, k, minus(times(y, c), times(x, s)));
    }
}

/* Writes a column of the factor, with a positive pivot, and takes it off the generator's `a`. */
static void eliminate(int64_t n, Column z, Column a, int64_t pivot, Complex *restrict factor) {
    Complex rate = get(z, pivot), head = get(a, pivot);
    if (is_zero(head)) head.re = 1;
    Complex turn = scaled(conjugate(head), sqrt(2 * rate.re) / hypot(head.re, head.im));
    for (int64_t k = 0; k < n; k++) {
        Complex sum = plus(get(z, k), conjugate(rate));
        Complex entry = times(get(a, k), scaled(conjugate(sum), 1 / square(sum)));
        factor[k] = times(entry, turn);
        set(a, k, times(entry, minus(get(z, k), rate)));
    }
}

/* The row with the largest diagonal element, which is left in `diagonal`. */
static int64_t largest(int64_t n, int64_t width, double *g, const double *weight,
                       double *restrict diagonal) {
    int64_t pivot = 0;
    double most = 0;
    memset(diagonal, 0, n * sizeof *diagonal);
    for (int64_t j = 0; j < width; j++)
        for (int64_t k = 0; k < n; k++) diagonal[k] += square(get(column(g, n, j), k)) * weight[k];
    for (int64_t k = 0; k < n; k++)
        if (diagonal[k] > most) most = diagonal[k], pivot = k;
    return pivot;
}

/* Pivoted Cholesky factor of g_k g_l^H / (z_k + z_l*), as rank x n. It follows the `given` first
 * pivots, or finds them if that is negative. Returns the rank; -1 if there is no memory. */
int64_t modes_cholesky(int64_t n, int64_t width, const Complex *rates, const Complex *generator,
                       const double *floor, int64_t given, int64_t *pivots, Complex *factor) {
    double *g = malloc(2 * (width + 2) * n * sizeof *g), first = 0;
    if (!g) return -1;
    Column z = column(g, n, width);
    double *weight = g + 2 * (width + 1) * n, *diagonal = weight + n;
    for (int64_t k = 0; k < n; k++) {
        set(z, k, rates[k]), weight[k] = 1 / rates[k].re;
        for (int64_t j = 0; j < width; j++) set(column(g, n, j), k, generator[k * width + j]);
    }
    int64_t rank;
    for (rank = 0; rank < (given < 0 ? n : given); rank++) {
        if (given < 0) {
            pivots[rank] = largest(n, width, g, weight, diagonal);
            if (!rank) first = diagonal[pivots[0]];
            if (!(diagonal[pivots[rank]] > *floor * first)) break;
        }
        for (int64_t j = 1; j < width; j++) {
            rotate(n, column(g, n, 0), column(g, n, j), pivots[rank]);
            set(column(g, n, j), pivots[rank], (Complex){0, 0});
        }
        eliminate(n, z, column(g, n, 0), pivots[rank], factor + rank * n);
    }
    free(g);
    return rank;
}
