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

/* The columns of one state's row in all three matrices, sorted by slot. */
typedef struct { Column *columns; int64_t count, room; } Row;

static int by_slot(const void *a, const void *b) {
    return ((const Column *)a)->slot - ((const Column *)b)->slot;
}

static int64_t length_of(const Matrix *m, int32_t state) {
    return m ? m->stop[state] - m->start[state] : 0;
}

static void append(Row *row, const Matrix *m, int32_t state, Complex below, double own) {
    for (int64_t k = 0; k < length_of(m, state); k++) {
        const Complex value = m->value[m->start[state] + k];
        row->columns[row->count++] = (Column){
            m->slot[m->start[state] + k],
            {times(below, value), scaled(value, own), times(conjugate(below), value)}};
    }
}

/* Returns zero if there is no memory. */
static int merge(const Harmonics *h, int32_t state, Row *row) {
    const int64_t most =
        length_of(h->steady, state) + length_of(h->cosine, state) + length_of(h->sine, state);
    if (most > row->room) {
        free(row->columns);
        if (!(row->columns = malloc((row->room = 2 * most) * sizeof(Column)))) return 0;
    }
    row->count = 0;
    append(row, h->steady, state, (Complex){0, 0}, 1);
    append(row, h->cosine, state, (Complex){0.5, 0}, 0);
    append(row, h->sine, state, (Complex){0, 0.5}, 0);
    qsort(row->columns, row->count, sizeof(Column), by_slot);
    Column *last = row->columns;
    for (const Column *next = last + 1; next < row->columns + row->count; next++) {
        if (next->slot != last->slot) *++last = *next;
        else for (int k = 0; k < 3; k++) last->value[k] = plus(last->value[k], next->value[k]);
    }
    row->count = last + 1 - row->columns;
    return 1;
}

/* Row i is harmonic n of a state with this `row`. Its entries come almost in order. */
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
            for (; at > m->start[i] && m->slot[at - 1] > slot; at--)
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
