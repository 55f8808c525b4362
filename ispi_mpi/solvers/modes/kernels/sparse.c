/* Products with a sparse matrix, and its incomplete LU factorisation. A vector with an entry for
 * each slot is called `both`: it holds each amplitude and its conjugate. */
#include "kernel.h"

#define AHEAD 8 /* rows */

typedef double Pair __attribute__((vector_size(16), aligned(8)));

static inline Complex widened(Short a) { return (Complex){a.re, a.im}; }
static inline Short shortened(Complex a) { return (Short){(float)a.re, (float)a.im}; }

/* Some 32 factors from entry p on: the processor cannot foresee the jumps between half rows. */
static inline void prefetch(const Matrix *m, int64_t p) {
    for (int line = 0; line < 2; line++) __builtin_prefetch(m->slot + p + 16 * line);
    for (int line = 0; line < 4; line++) __builtin_prefetch(m->factors + p + 8 * line);
}

/* From now on the matrix is its leading block of this size. */
int64_t modes_restrict(Matrix *m, int64_t rows) {
    m->rows = rows;
    for (int64_t i = 0; i < rows; i++) {
        m->stop[i] = m->start[i + 1];
        while (m->slot[m->stop[i] - 1] >= 2 * rows) m->stop[i]--;
    }
    return 0;
}

/* The two slots of a real amplitude are one unknown. */
static inline Complex entry_of(const Matrix *m, const Complex *both, int32_t slot) {
    return m->is_real[slot >> 1] ? plus(both[slot], both[slot ^ 1]) : both[slot];
}

/* The first row of a segment. The first segment starts below zero if it is shorter. */
static inline int64_t start_of(const Matrix *m, int64_t segment) {
    return segment * m->band - (m->band - m->dense % m->band) % m->band;
}
static inline int64_t first_in(const Matrix *m, int64_t segment) {
    return segment ? start_of(m, segment) : 0;
}
static inline int64_t segment_of(const Matrix *m, int64_t i) {
    return (i - start_of(m, 0)) / m->band;
}

/* The real part's row of row i, in segment s, on the columns of segment t. The imaginary part's
 * row follows it. */
static inline double *block_row(const Matrix *m, int64_t s, int64_t t, int64_t i) {
    return m->block + 4 * m->band * ((2 * s + t) * m->band + i - start_of(m, s));
}

/* Copies row i, which is spread out in `both`, to the block. A real amplitude's imaginary part is
 * no unknown, and gets a one on the diagonal. */
static void store_in_block(Matrix *m, const Complex *both, int64_t i) {
    const int64_t s = segment_of(m, i);
    for (int64_t t = s ? s - 1 : 0; t <= s + 1 && start_of(m, t) < m->dense; t++) {
        double *re = block_row(m, s, t, i), *im = re + 2 * m->band;
        for (int64_t k = first_in(m, t), start = start_of(m, t); k < start + m->band; k++) {
            const int64_t at = 2 * (k - start);
            Complex sum = plus(both[2 * k], both[2 * k + 1]);
            Complex gap = m->is_real[k] ? (Complex){0, 0} : minus(both[2 * k], both[2 * k + 1]);
            re[at] = sum.re, re[at + 1] = -gap.im;
            im[at] = m->is_real[i] ? 0 : sum.im, im[at + 1] = m->is_real[i] ? k == i : gap.re;
        }
    }
}

/* ILU(0) of the rows from `end` - 1 down to `begin`. The diagonal holds its inverse. Each row is
 * spread out in `both`, where the fill lands beside it. Only the block keeps its fill. */
int64_t modes_factorise(Matrix *m, Complex *both, int64_t begin, int64_t end) {
    const int32_t *slot = m->slot;
    Short *factors = m->factors;
    for (int64_t i = end - 1; i >= begin; i--) {
        const int64_t first = m->start[i], diagonal = m->diagonal[i], stop = m->stop[i];
        if (i < m->dense) memset(both, 0, 2 * m->dense * sizeof *both);
        for (int64_t p = first; p < stop; p++) {
            both[slot[p] ^ m->is_real[slot[p] >> 1]] = (Complex){0, 0};
            both[slot[p]] = m->value[p];
        }
        for (int64_t p = stop - 1; p > diagonal; p--) {
            if (p - 2 > diagonal) prefetch(m, m->start[slot[p - 2] >> 1]);
            int32_t k = slot[p] >> 1, mirrored = slot[p] & 1;
            if (k == i || k < m->dense) { /* its own mirror image, or a part of the block */
                factors[p] = (Short){0, 0};
                continue;
            }
            double flip = 1 - 2 * mirrored;
            Short pivot = factors[m->diagonal[k]];
            Complex ratio = times(entry_of(m, both, slot[p]), (Complex){pivot.re, flip * pivot.im});
            Pair alike = {ratio.re, flip * ratio.re}, crossed = {-flip * ratio.im, ratio.im};
            factors[p] = shortened(ratio);
            for (int64_t q = m->start[k], last = m->diagonal[k]; q < last; q++) {
                Pair *target = (Pair *)(both + (slot[q] ^ mirrored)),
                     value = {factors[q].re, factors[q].im};
                *target = *target - value * alike - (Pair){value[1], value[0]} * crossed;
            }
        }
        if (i < m->dense) store_in_block(m, both, i);
        for (int64_t p = first; p < diagonal; p++)
            factors[p] = shortened(entry_of(m, both, slot[p]));
        Complex pivot = entry_of(m, both, 2 * i);
        factors[diagonal] = shortened(is_zero(pivot) ? (Complex){1, 0}
                                                     : scaled(conjugate(pivot), 1 / square(pivot)));
    }
    return 0;
}

/* The sum of values[p] x[slot[p]]. Even and odd entries add up apart, so that none waits. */
#define ROW_SUM(values, from, to, x, result)                                   \
    do {                                                                       \
        Pair by_re = {0, 0}, by_im = {0, 0}, odd_re = {0, 0}, odd_im = {0, 0}; \
        int64_t p = (from), stop = (to);                                       \
        for (; p + 1 < stop; p += 2) {                                         \
            ADD_PRODUCT(by_re, by_im, values[p], x + m->slot[p]);              \
            ADD_PRODUCT(odd_re, odd_im, values[p + 1], x + m->slot[p + 1]);    \
        }                                                                      \
        if (p < stop) ADD_PRODUCT(by_re, by_im, values[p], x + m->slot[p]);    \
        by_re += odd_re, by_im += odd_im;                                      \
        (result) = (Complex){by_re[0] - by_im[1], by_re[1] + by_im[0]};        \
    } while (0)
#define ADD_PRODUCT(by_re, by_im, value, x)            \
    (by_re += (double)(value).re * *(const Pair *)(x), \
     by_im += (double)(value).im * *(const Pair *)(x))

static inline void put(const Matrix *m, Complex *both, int64_t i, Complex value) {
    if (m->is_real[i]) value.im = 0;
    both[2 * i] = value, both[2 * i + 1] = conjugate(value);
}

/* y = A x, for x of length `size`. `both` is room for x and its conjugate. */
int64_t modes_multiply(const Matrix *m, int64_t size, const Complex *x, Complex *both, Complex *y) {
    for (int64_t i = 0; i < size; i++) both[2 * i] = x[i], both[2 * i + 1] = conjugate(x[i]);
    for (int64_t i = 0; i < m->rows; i++) ROW_SUM(m->value, m->start[i], m->stop[i], both, y[i]);
    return 0;
}

/* y += factor A x, where `both` is what `modes_multiply` made of x. */
void modes_add_product(const Matrix *m, double factor, const Complex *both, Complex *y) {
    Complex sum;
    for (int64_t i = 0; i < m->rows; i++) {
        ROW_SUM(m->value, m->start[i], m->stop[i], both, sum);
        y[i] = plus(y[i], scaled(sum, factor));
    }
}

/* Row i of the block's factors, which is in segment s, times segment t of x. */
static inline Complex block_product(const Matrix *m, int64_t s, int64_t t, int64_t i,
                                    const Complex *x) {
    const Pair *re = (const Pair *)block_row(m, s, t, i), *im = re + m->band;
    Pair of_re = {0, 0}, of_im = {0, 0};
    for (int64_t k = first_in(m, t), start = start_of(m, t); k < start + m->band; k++)
        of_re += re[k - start] * ((const Pair *)x)[k], of_im += im[k - start] * ((const Pair *)x)[k];
    return (Complex){of_re[0] + of_re[1], of_im[0] + of_im[1]};
}

/* Both sweeps for the states without a mode: from the last segment to the first, and back. */
static void solve_block(const Matrix *m, Complex *x, Complex *both) {
    const int64_t last = segment_of(m, m->dense - 1);
    Complex sum;
    memset(both, 0, 2 * m->dense * sizeof *both);
    for (int64_t i = 0; i < m->dense; i++) {
        ROW_SUM(m->factors, m->diagonal[i] + 1, m->stop[i], both, sum);
        x[i] = minus(x[i], sum);
    }
    for (int64_t s = last; s >= 0; s--) {
        const int64_t first = first_in(m, s), end = start_of(m, s + 1);
        for (int64_t i = first; s < last && i < end; i++)
            x[i] = minus(x[i], block_product(m, s, s + 1, i, x));
        for (int64_t i = first; i < end; i++) put(m, both, i, block_product(m, s, s, i, x));
        for (int64_t i = first; i < end; i++) x[i] = both[2 * i];
    }
    for (int64_t s = 1; s <= last; s++)
        for (int64_t i = start_of(m, s); i < start_of(m, s + 1); i++)
            put(m, both, i, x[i] = minus(x[i], block_product(m, s, s - 1, i, x)));
}

/* x = (LU)^-1 x. */
int64_t modes_precondition(const Matrix *m, Complex *x, Complex *both) {
    Complex sum;
    for (int64_t i = m->rows - 1; i >= m->dense; i--) {
        if (i >= AHEAD) prefetch(m, m->diagonal[i - AHEAD]);
        both[2 * i + 1] = (Complex){0, 0};
        ROW_SUM(m->factors, m->diagonal[i] + 1, m->stop[i], both, sum);
        put(m, both, i, minus(x[i], sum));
    }
    solve_block(m, x, both);
    for (int64_t i = m->dense; i < m->rows; i++) {
        if (i + AHEAD < m->rows) prefetch(m, m->start[i + AHEAD]);
        ROW_SUM(m->factors, m->start[i], m->diagonal[i], both, sum);
        put(m, both, i, times(widened(m->factors[m->diagonal[i]]), minus(both[2 * i], sum)));
        x[i] = both[2 * i];
    }
    return 0;
}
