/* The matrix of all harmonics of a periodic state, from those of the generator and of its drive. */
#include "kernel.h"

/* As `HarmonicRows` in layout.py and `PeriodicMatrix` in plain.py describe them. */
SHARED(Harmonics,
    int64_t highest;
    const int32_t *state, *order, *slots;
    const double *frequency;
    const Matrix *steady, *cosine, *sine; /* the last two may be NULL */
);

/* One column of a state's row: what multiplies the harmonics n - 1, n and n + 1 of that slot. */
typedef struct { int32_t slot; Complex value[3]; } Column;

/* The columns of one state's row in all three matrices. From the diagonal on they are in the
 * order of the sets. */
typedef struct { Column *columns; int64_t count, room; } Row;

static int64_t length_of(const Matrix *m, int32_t state) {
    return m ? m->stop[state] - m->start[state] : 0;
}

/* Adds a matrix of the drive, which multiplies the harmonic below with this factor. */
static void add_drive(Row *row, const Matrix *m, int32_t state, Complex below) {
    for (int64_t k = 0; k < length_of(m, state); k++) {
        const Complex value = m->value[m->start[state] + k];
        const int32_t slot = m->slot[m->start[state] + k];
        Column *at = row->columns, *end = at + row->count;
        while (at < end && at->slot != slot) at++;
        if (at == end) {
            for (; at > row->columns && at[-1].slot >= 2 * state && at[-1].slot > slot; at--)
                *at = at[-1];
            *at = (Column){.slot = slot}, row->count++;
        }
        at->value[0] = plus(at->value[0], times(below, value));
        at->value[2] = plus(at->value[2], times(conjugate(below), value));
    }
}

/* Returns zero if there is no memory. */
static int merge(const Harmonics *h, int32_t state, Row *row) {
    const Matrix *steady = h->steady;
    row->count = length_of(steady, state);
    const int64_t most = row->count + length_of(h->cosine, state) + length_of(h->sine, state);
    if (most > row->room) {
        free(row->columns);
        if (!(row->columns = malloc((row->room = 2 * most) * sizeof(Column)))) return 0;
    }
    for (int64_t k = 0, p = steady->start[state]; k < row->count; k++, p++)
        row->columns[k] = (Column){steady->slot[p], {{0, 0}, steady->value[p], {0, 0}}};
    add_drive(row, h->cosine, state, (Complex){0.5, 0});
    add_drive(row, h->sine, state, (Complex){0, 0.5});
    return 1;
}

/* Row i is harmonic n of a state with this `row`. From the diagonal on, the factorisation needs
 * its entries sorted, and they come almost in that order. */
static void store(const Harmonics *h, const Row *row, int64_t n, int64_t i, Matrix *m) {
    int64_t end = m->start[i];
    for (const Column *c = row->columns; c < row->columns + row->count; c++) {
        const int32_t *slots = h->slots + (c->slot >> 1) * (2 * h->highest + 1) + h->highest;
        const int is_image = c->slot & 1; /* it has the conjugate of the opposite harmonic */
        for (int k = 0; k < 3; k++) {
            const int64_t order = is_image ? 1 - n - k : n + k - 1;
            const int is_diagonal = k == 1 && c->slot == 2 * h->state[i];
            if (is_zero(c->value[k]) && !is_diagonal) continue;
            if (order < -h->highest || order > h->highest || slots[order] < 0) continue;
            const int32_t slot = slots[order] ^ is_image;
            int64_t at = end++;
            for (; at > m->start[i] && m->slot[at - 1] >= 2 * i && m->slot[at - 1] > slot; at--)
                m->slot[at] = m->slot[at - 1], m->value[at] = m->value[at - 1];
            m->slot[at] = slot, m->value[at] = c->value[k];
        }
    }
    int64_t diagonal = m->start[i];
    while (m->slot[diagonal] != 2 * i) diagonal++;
    m->value[diagonal].im += n * *h->frequency;
    m->diagonal[i] = diagonal, m->stop[i] = m->start[i + 1] = end;
    m->is_real[i] = h->steady->is_real[h->state[i]] && !n;
}

/* The rows from `begin` to `end`, for which `m` must have room. Returns -1 without memory. */
int64_t modes_couple_harmonics(const Harmonics *h, Matrix *m, int64_t begin, int64_t end) {
    Row row = {NULL, 0, 0};
    for (int64_t i = begin; i < end; i++) {
        if ((i == begin || h->state[i] != h->state[i - 1]) && !merge(h, h->state[i], &row))
            return -1;
        store(h, &row, h->order[i], i, m);
    }
    free(row.columns);
    return 0;
}
