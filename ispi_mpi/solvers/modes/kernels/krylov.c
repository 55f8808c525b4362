/* One cycle of GMRES, preconditioned from the left. Each function returns zero unless it says so.
 */
#include <math.h>

#include "kernel.h"

typedef double Quad __attribute__((vector_size(32), aligned(8)));

/* The Hessenberg matrix is kept as a triangle, column by column, and the rotations that made it. */
SHARED(Cycle,
    const Matrix *matrix, *factors, *shift; /* the last may be NULL */
    const double *offset;                   /* so many times `shift` is added to `matrix` */
    int64_t is_complex; /* whether the matrix is linear over the complex numbers */
    Complex *both, *triangle, *cosines, *sines, *right, *work;
    double *inverse_square; /* the sum of the squared entries of the triangle's inverse */
);

static Complex overlap(int64_t n, const Complex *a, const Complex *b, int is_complex) {
    /* `alike` sums re·re and im·im for the real part, and `crossed` re·im and im·re. */
    Quad alike[2] = {{0}, {0}}, crossed[2] = {{0}, {0}};
    Complex total = {0, 0};
    int64_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (int k = 0; k < 2; k++) {
            const Quad x = ((const Quad *)(a + i))[k], y = ((const Quad *)(b + i))[k];
            alike[k] += x * y;
            if (is_complex) crossed[k] += x * (Quad){y[1], y[0], y[3], y[2]};
        }
    for (; i < n; i++) total = plus(total, times(conjugate(a[i]), b[i]));
    for (int k = 0; k < 4; k++) {
        total.re += alike[0][k] + alike[1][k];
        total.im += (k & 1 ? -1 : 1) * (crossed[0][k] + crossed[1][k]);
    }
    return (Complex){total.re, is_complex ? total.im : 0};
}

/* y += c x */
static void add(int64_t n, Complex c, const Complex *restrict x, Complex *restrict y) {
    if (c.im == 0)
        for (int64_t i = 0; i < n; i++) y[i] = plus(y[i], scaled(x[i], c.re));
    else
        for (int64_t i = 0; i < n; i++) y[i] = plus(y[i], times(c, x[i]));
}

static double normalise(int64_t n, Complex *x) {
    double norm = sqrt(overlap(n, x, x, 0).re), inverse = norm > 0 ? 1 / norm : 0;
    for (int64_t i = 0; i < n; i++) x[i] = scaled(x[i], inverse);
    return norm;
}

/* Overwrites the first `size` entries of x with the triangle's inverse times them. */
static void substitute(const Cycle *c, int64_t size, Complex *x) {
    for (int64_t j = size - 1; j >= 0; j--) {
        const Complex *h = c->triangle + j * (j + 1) / 2;
        x[j] = scaled(x[j], 1 / h[j].re);
        add(j, scaled(x[j], -1), h, x);
    }
}

static void multiply(const Cycle *c, const Complex *x, Complex *y) {
    modes_multiply(c->matrix, c->matrix->rows, x, c->both, y);
    if (c->shift) modes_add_product(c->shift, *c->offset, c->both, y);
}

/* The first basis vector is the residual of x, and `right[0]` its norm. */
int64_t modes_begin(Cycle *c, Complex *basis, const Complex *target, const Complex *x) {
    const int64_t n = c->matrix->rows;
    int64_t zeros = 0; /* the guess is often zero, and then needs no product */
    while (zeros < n && is_zero(x[zeros])) basis[zeros++] = (Complex){0, 0};
    if (zeros < n) multiply(c, x, basis);
    for (int64_t i = 0; i < n; i++) basis[i] = minus(target[i], basis[i]);
    modes_precondition(c->factors, basis, c->both);
    c->right[0] = (Complex){normalise(n, basis), 0};
    *c->inverse_square = 0;
    return 0;
}

/* Steps from `j` to `end`, or until the residual is below `goal`. Returns the steps so far, which
 * is also the place in `right` that has the residual. */
int64_t modes_extend(Cycle *c, Complex *basis, int64_t j, int64_t end, const double *goal) {
    const int64_t n = c->matrix->rows;
    for (; j < end && square(c->right[j]) > *goal * *goal; j++) {
        Complex *next = basis + (j + 1) * n, *h = c->triangle + j * (j + 1) / 2;
        multiply(c, next - n, next);
        modes_precondition(c->factors, next, c->both);
        for (int64_t k = j; k >= 0; k--) { /* the last first, which takes most away */
            h[k] = overlap(n, basis + k * n, next, c->is_complex);
            add(n, scaled(h[k], -1), basis + k * n, next);
        }
        for (int64_t k = 0; k < j; k++) {
            Complex upper =
                plus(times(conjugate(c->cosines[k]), h[k]), times(c->sines[k], h[k + 1]));
            h[k + 1] = minus(times(c->cosines[k], h[k + 1]), times(c->sines[k], h[k]));
            h[k] = upper;
        }
        double norm = normalise(n, next), length = sqrt(square(h[j]) + norm * norm);
        c->cosines[j] = scaled(h[j], 1 / length), c->sines[j] = (Complex){norm / length, 0};
        h[j] = (Complex){length, 0};
        c->right[j + 1] = scaled(c->right[j], -norm / length);
        c->right[j] = times(conjugate(c->cosines[j]), c->right[j]);
        for (int64_t k = 0; k <= j; k++) c->work[k] = (Complex){k == j, 0};
        substitute(c, j + 1, c->work);
        *c->inverse_square += overlap(j + 1, c->work, c->work, 0).re;
    }
    return j;
}

/* Adds to x the best combination of the first `steps` basis vectors. */
int64_t modes_finish(Cycle *c, const Complex *basis, int64_t steps, Complex *x) {
    const int64_t n = c->matrix->rows;
    substitute(c, steps, c->right);
    for (int64_t j = 0; j < steps; j++) add(n, c->right[j], basis + j * n, x);
    return 0;
}
