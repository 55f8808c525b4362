/* An operator's sparse matrix. The rows of each set are made together: it finds its links to the
 * sets that feed it, sorts them, and turns each into entries by a recipe. */
#include "space.h"

enum { ANNIHILATOR = 4, HOP, KINDS = HOP };

/* Terms start[kind] to start[kind + 1] have `kind` creators, or one annihilator. */
typedef struct {
    int64_t start[KINDS + 1], side;
    const Complex *vectors; /* terms x 3 x fermions */
    const Complex *dot;     /* terms x side x side; a set with modes has the last DOT states */
    const Complex *hop;     /* fermions x fermions, or NULL */
} Operator;

/* A set that feeds the one at hand, through the terms of one kind on the fermions f. */
typedef struct {
    int32_t slot;
    int16_t f[3];
    int8_t kind, group, is_empty, storage, unpaired, sign;
} Link;

/* What one term takes from one dot state to one row of the set at hand. */
typedef struct { int16_t term; int8_t row, state; Complex value; } Cell;

/* The cells that are not zero, by rising state, and the terms that they belong to. */
typedef struct { Cell *cells, *end; int16_t *terms, *last; } Recipe;

typedef struct { int32_t *slot; Complex *value; int64_t length; } Row;

typedef struct {
    const Space *space; /* of the columns */
    const Operator *op;
    Dot dot;
    Recipe recipes[KINDS][2][GROUPS][2][GROUPS];
    Cell *next_cell;
    int16_t *next_term;
    Complex *amplitudes;
    int16_t *partners; /* for each fermion, those that hop to it; each list ends with -1 */
    /* The set at hand. `below` counts its members below each fermion. */
    int group, is_empty, count;
    int8_t *below;
    Link *links;
    int32_t *keys, *order;
    Row rows[BLOCK];
} Work;

/* ---- Links ---- */

static inline void add_link(Work *w, Set source, int kind, int parity, int f, int g, int h) {
    int group = group_of(&w->dot, source);
    if (group < 0) return;
    const Bucket *bucket = bucket_of(w->space, source);
    int32_t slot = w->keys[w->count] = 2 * bucket->first + (storage(source) == ITS_IMAGE);
    w->links[w->count] = (Link){slot, {f, g, h}, kind, group, !source.key, storage(source),
                                bucket->unpaired, 1 - 2 * (parity & 1)};
    w->count += bucket->first >= 0;
}

static void find_links(Work *w, const int16_t *m, int size, Set set) {
    const Space *s = w->space;
    int8_t *below = w->below;
    for (int i = 0, from = 0; i <= size; i++) {
        int to = (i < size ? m[i] : s->fermions) + 1;
        memset(below + from, i, to - from);
        from = to;
    }
    w->count = 0;
    add_link(w, set, 0, 0, 0, 0, 0);
    for (int f = 0; f < s->fermions && set.price + s->cost[f] <= s->depth; f++)
        if (below[f] == below[f + 1]) add_link(w, toggled(s, set, f, 1), ANNIHILATOR, below[f], f, 0, 0);
    for (int i = 0; i < size; i++) {
        Set one = toggled(s, set, m[i], -1);
        add_link(w, one, 1, i, m[i], 0, 0);
        for (int j = i + 1; j < size; j++) {
            Set two = toggled(s, one, m[j], -1);
            add_link(w, two, 2, i + j - 1, m[i], m[j], 0);
            for (int k = j + 1; k < size; k++)
                add_link(w, toggled(s, two, m[k], -1), 3, i + j + k - 3, m[i], m[j], m[k]);
        }
        const int16_t *f = w->partners + m[i] * s->fermions;
        for (; *f >= 0 && one.price + s->cost[*f] <= s->depth; f++)
            if (below[*f] == below[*f + 1])
                add_link(w, toggled(s, one, *f, 1), HOP, i + below[*f] - (m[i] < *f), m[i], *f, 0);
    }
}

/* By counting the smaller keys: for short lists that beats any sort with branches. */
static void sort_links(Work *w) {
    enum { LANES = 8 };
    typedef int32_t Keys __attribute__((vector_size(4 * LANES), aligned(4)));
    for (int i = 0; i < w->count; i += LANES) {
        Keys own = *(const Keys *)(w->keys + i), rank = {0};
        for (int j = 0; j < w->count; j++) rank -= w->keys[j] < own;
        for (int lane = 0; lane < LANES && i + lane < w->count; lane++) w->order[rank[lane]] = i + lane;
    }
}

/* ---- Entries ---- */

/* Made on first use, since the charges allow few of them. */
static inline const Recipe *recipe_of(Work *w, const Link *link) {
    Recipe *recipe = &w->recipes[link->kind][w->is_empty][w->group][link->is_empty][link->group];
    if (recipe->cells) return recipe;
    const Operator *op = w->op;
    const int64_t side = op->side, *terms = op->start + link->kind;
    const Complex *corner = op->dot + (side - DOT) * (!w->is_empty * side + !link->is_empty);
    *recipe = (Recipe){w->next_cell, w->next_cell, w->next_term, w->next_term};
    for (int c = 0; c < w->dot.size[link->group]; c++)
        for (int r = 0; r < w->dot.size[w->group]; r++)
            for (int64_t t = terms[0]; t < terms[1]; t++) {
                int state = w->dot.states[link->group][c];
                Complex value = corner[(t * side + w->dot.states[w->group][r]) * side + state];
                if (is_zero(value)) continue;
                *recipe->end++ = (Cell){t, r, state, value};
                int16_t *known = recipe->terms;
                while (known < recipe->last && *known != t) known++;
                if (known == recipe->last) *recipe->last++ = t;
            }
    w->next_cell = recipe->end, w->next_term = recipe->last;
    return recipe;
}

/* The determinant of a term's vectors on the link's fermions. */
static inline Complex amplitude(const Work *w, int64_t term, const Link *link) {
    int64_t n = w->space->fermions;
    const int16_t *f = link->f;
    const Complex *u = w->op->vectors + 3 * n * term, *v = u + n, *x = v + n;
    if (link->kind == 1 || link->kind == ANNIHILATOR) return u[f[0]];
    if (link->kind == 2) return minus(times(u[f[0]], v[f[1]]), times(u[f[1]], v[f[0]]));
    if (link->kind == 0) return (Complex){1, 0};
    Complex total = {0, 0};
    for (int i = 0; i < 3; i++) {
        int j = f[(i + 1) % 3], k = f[(i + 2) % 3];
        total = plus(total, times(u[f[i]], minus(times(v[j], x[k]), times(v[k], x[j]))));
    }
    return total;
}

/* Adds to the entry of row r for the link's dot state d. Slots come in their order, or nearly. */
static inline void add_entry(Work *w, int r, const Link *link, int d, Complex value) {
    Row *row = w->rows + r;
    int32_t slot = (link->slot & ~1) + w->dot.offset[link->storage][d];
    int64_t at = row->length;
    value = scaled(value, link->sign * sign_of(slot, link->unpaired, d));
    while (row->slot[at - 1] > slot) at--;
    if (row->slot[at - 1] == slot) {
        row->value[at - 1] = plus(row->value[at - 1], value);
        return;
    }
    for (int64_t p = row->length++; p > at; p--)
        row->slot[p] = row->slot[p - 1], row->value[p] = row->value[p - 1];
    row->slot[at] = slot, row->value[at] = value;
}

/* `energy` is what the set's own modes add to the diagonal, which is stored even if it is zero. */
static void fill_rows(Work *w, Complex energy) {
    const int size = w->dot.size[w->group];
    for (int r = 0; r < size; r++) w->rows[r].length = 0;
    for (int i = 0; i < w->count; i++) {
        const Link *link = w->links + w->order[i];
        if (link->kind == HOP || link->kind == 0) {
            const Complex *hop = w->op->hop;
            Complex value = link->kind ? hop[link->f[0] * w->space->fermions + link->f[1]] : energy;
            for (int r = 0; r < size && link->group == w->group; r++)
                add_entry(w, r, link, w->dot.states[w->group][r], value);
            if (link->kind == HOP) continue;
        }
        const Recipe *recipe = recipe_of(w, link);
        for (const int16_t *t = recipe->terms; t < recipe->last; t++)
            w->amplitudes[*t] = amplitude(w, *t, link);
        for (const Cell *cell = recipe->cells; cell < recipe->end; cell++)
            if (!is_zero(w->amplitudes[cell->term]))
                add_entry(w, cell->row, link, cell->state, times(w->amplitudes[cell->term], cell->value));
    }
}

/* Appends the stored rows of the set to the matrix, from `row` on. False if they do not fit. */
static int store_rows(const Work *w, Set set, int32_t row, Matrix *m) {
    for (int r = 0; r < w->dot.size[w->group]; r++) {
        const Row *own = w->rows + r;
        int d = w->dot.states[w->group][r];
        int64_t at = m->start[row], below = 0;
        if (!is_stored(set, d)) continue;
        if (at + own->length > m->room) return 0;
        memcpy(m->slot + at, own->slot, own->length * sizeof *own->slot);
        memcpy(m->value + at, own->value, own->length * sizeof *own->value);
        for (int64_t p = 0; p < own->length; p++) below += own->slot[p] < 2 * row;
        m->diagonal[row] = at + below;
        m->is_real[row] = set.key == set.mirror && d == dot_mirror(d);
        m->stop[row] = m->start[row + 1] = at + own->length;
        row++;
    }
    return 1;
}

/* ---- The work space ---- */

/* The next `bytes` of a block. Without a block it only counts them. */
static void *take(char *block, size_t *used, size_t bytes) {
    *used += (bytes + 63) / 64 * 64;
    return block ? block + *used - (bytes + 63) / 64 * 64 : NULL;
}

static size_t lay_out(Work *w, char *block, int64_t width) {
    const int64_t n = w->space->fermions, terms = w->op->start[KINDS];
    const int64_t links = (width + 1) * (n + width * width + 1) + 8, cells = 4 * terms * DOT * DOT;
    size_t used = 0;
    w->next_cell = take(block, &used, (cells + 1) * sizeof(Cell));
    w->next_term = take(block, &used, cells * sizeof(int16_t));
    w->amplitudes = take(block, &used, terms * sizeof(Complex));
    w->partners = take(block, &used, n * n * sizeof(int16_t));
    w->below = take(block, &used, n + 1);
    w->links = take(block, &used, links * sizeof(Link));
    w->keys = take(block, &used, links * sizeof(int32_t));
    w->order = take(block, &used, links * sizeof(int32_t));
    for (Row *row = w->rows; row < w->rows + BLOCK; row++) {
        row->value = take(block, &used, BLOCK * links * sizeof(Complex));
        row->slot = take(block, &used, (BLOCK * links + 1) * sizeof(int32_t));
        if (block) *row->slot++ = -1; /* stops `add_entry` */
    }
    return used;
}

static void list_partners(Work *w) {
    const int64_t n = w->space->fermions;
    for (int f = 0; f < n && w->space->cost[f] <= w->space->depth; f++) {
        int16_t *partner = w->partners + f * n;
        for (int g = 0; w->op->hop && g < n && w->space->cost[g] <= w->space->depth; g++)
            if (g != f && !is_zero(w->op->hop[f * n + g])) *partner++ = g;
        *partner = -1;
    }
}

/* The rows of the sets from `begin` to `end`; both spaces have one depth. Returns the set at which
 * the matrix was full, or `end`; -1 if there is no memory. */
int64_t modes_assemble(const Space *s, const Space *columns, const Operator *op, Matrix *m,
                       int64_t begin, int64_t end) {
    Work w = {.space = columns, .op = op, .dot = dot_of(s)};
    char *block = malloc(lay_out(&w, NULL, s->width));
    if (!block) return -1;
    lay_out(&w, block, s->width);
    list_partners(&w);
    int64_t c;
    for (c = begin; c < end; c++) {
        const int16_t *members = s->members + c * s->width;
        int size;
        Set set = set_of(s, members, &size);
        Complex energy = {0, 0};
        for (int i = 0; op->hop && i < size; i++)
            energy = plus(energy, op->hop[members[i] * (s->fermions + 1)]);
        w.group = group_of(&w.dot, set), w.is_empty = !size;
        find_links(&w, members, size, s == columns ? set : set_of(columns, members, &size));
        sort_links(&w);
        fill_rows(&w, energy);
        if (!store_rows(&w, set, s->first[c], m)) break;
    }
    free(block);
    return c;
}
