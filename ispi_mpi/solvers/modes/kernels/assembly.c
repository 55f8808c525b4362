/* An operator's sparse matrix. The rows of each set are made together: it follows its links to the
 * sets that feed it, and turns each link into entries by a recipe. */
#include "space.h"

/* So that the code for each kind of link is compiled apart. */
#define INLINE static inline __attribute__((always_inline))

enum { ANNIHILATOR = 4, HOP, KINDS = HOP };
/* A source that is stored as its image has its dot states in another order, if there are six. */
enum { PLAIN, EMPTY, REORDERED, SOURCES };

/* Terms start[kind] to start[kind + 1] have `kind` creators, or one annihilator. */
SHARED(Operator,
    int64_t side;
    const int64_t *start;   /* KINDS + 1 */
    const Complex *vectors; /* terms x 3 x fermions */
    const Complex *dot;     /* terms x side x side; a set with modes has the last DOT states */
    const Complex *hop;     /* fermions x fermions, or NULL */
);

/* A set that feeds the one at hand, through the terms of one kind on the fermions f. */
typedef struct {
    int32_t first, kind, group, source, storage, unpaired, parity, f[3];
} Link;

/* What takes one dot state to one row. `values` has a number for each term of the recipe. */
typedef struct {
    int32_t row, state;
    const Complex *values;
} Cell;

/* For one kind and two groups of dot states: the terms and the cells that are not zero. */
typedef struct {
    int32_t term_count, cell_count, *terms;
    Cell *cells;
} Recipe;

typedef struct {
    int32_t *slot;
    Complex *value;
    int64_t length, diagonal;
} Row;

typedef struct {
    const Space *space; /* of the columns */
    const Operator *op;
    Dot dot;
    Recipe recipes[KINDS][2][GROUPS][SOURCES][GROUPS];
    int32_t *next_term;
    Cell *next_cell;
    Complex *next_value, *amplitudes;
    int32_t *partners; /* for each fermion, those that hop to it; each list ends with -1 */
    /* The set at hand. `below` counts its members below each fermion. */
    int32_t first, group, is_empty, *below;
    Row rows[BLOCK];
    Link *waiting; /* to the right of the diagonal, where the factorisation needs them in order */
    int64_t waiting_count;
} Work;

/* ---- Entries ---- */

static void make_recipe(Work *w, Link link, Recipe *recipe) {
    const int64_t side = w->op->side, rows = w->dot.size[w->group],
                  columns = w->dot.size[link.group];
    const int8_t *to = w->dot.states[w->group], *states = w->dot.states[link.group];
    int from[BLOCK];
    for (int c = 0; c < columns; c++)
        from[c] = link.source == REORDERED ? dot_mirror(states[c]) : states[c];
    const Complex *corner =
        w->op->dot + (side - DOT) * (!w->is_empty * side + (link.source != EMPTY));
    *recipe = (Recipe){0, 0, w->next_term, w->next_cell};
    for (int64_t t = w->op->start[link.kind]; t < w->op->start[link.kind + 1]; t++) {
        int any = 0;
        for (int r = 0; r < rows; r++)
            for (int c = 0; c < columns; c++)
                any |= !is_zero(corner[(t * side + to[r]) * side + from[c]]);
        if (any) recipe->terms[recipe->term_count++] = t;
    }
    for (int c = 0; c < columns; c++)
        for (int r = 0; r < rows; r++) {
            int any = link.kind == 0 && to[r] == from[c]; /* the diagonal is stored even if zero */
            for (int t = 0; t < recipe->term_count; t++) {
                w->next_value[t] = corner[(recipe->terms[t] * side + to[r]) * side + from[c]];
                any |= !is_zero(w->next_value[t]);
            }
            if (!any) continue;
            recipe->cells[recipe->cell_count++] = (Cell){r, from[c], w->next_value};
            w->next_value += recipe->term_count;
        }
    w->next_term += recipe->term_count, w->next_cell += recipe->cell_count;
}

/* The determinant of a term's vectors on the link's fermions. */
INLINE Complex amplitude(const Work *w, int64_t term, Link link) {
    const int64_t n = w->space->fermions;
    const Complex *u = w->op->vectors + 3 * n * term, *v = u + n, *x = v + n;
    const int32_t *f = link.f;
    if (link.kind == 0) return (Complex){1, 0};
    if (link.kind == 1 || link.kind == ANNIHILATOR) return u[f[0]];
    if (link.kind == 2) return minus(times(u[f[0]], v[f[1]]), times(u[f[1]], v[f[0]]));
    Complex total = {0, 0};
    for (int i = 0; i < 3; i++) {
        int j = f[(i + 1) % 3], k = f[(i + 2) % 3];
        total = plus(total, times(u[f[i]], minus(times(v[j], x[k]), times(v[k], x[j]))));
    }
    return total;
}

INLINE void append(Work *w, int r, Link link, int state, Complex value) {
    Row *row = w->rows + r;
    int32_t slot = 2 * link.first + w->dot.offset[link.storage][state];
    if (link.kind == 0 && state == w->dot.states[w->group][r]) row->diagonal = row->length;
    row->slot[row->length] = slot;
    row->value[row->length++] = scaled(value, sign_of(slot, link.unpaired, state, link.parity));
}

INLINE void add_entries(Work *w, Link link) {
    if (link.kind == HOP) {
        Complex value = w->op->hop[link.f[0] * w->space->fermions + link.f[1]];
        for (int r = 0; r < w->dot.size[link.group]; r++)
            append(w, r, link, w->dot.states[link.group][r], value);
        return;
    }
    Recipe *recipe = &w->recipes[link.kind][w->is_empty][w->group][link.source][link.group];
    if (!recipe->cells) make_recipe(w, link, recipe); /* the charges allow few of them */
    int any = link.kind == 0;
    for (int t = 0; t < recipe->term_count; t++)
        any |= !is_zero(w->amplitudes[t] = amplitude(w, recipe->terms[t], link));
    for (const Cell *cell = recipe->cells; any && cell < recipe->cells + recipe->cell_count;
         cell++) {
        Complex value = {0, 0};
        for (int t = 0; t < recipe->term_count; t++)
            value = plus(value, times(w->amplitudes[t], cell->values[t]));
        append(w, cell->row, link, cell->state, value);
    }
}

/* ---- Links ---- */

INLINE void follow(Work *w, Set source, int kind, int parity, int f, int g, int h) {
    int group = group_of(&w->dot, source);
    if (group < 0) return;
    const Bucket *bucket = bucket_of(w->space, source);
    if (bucket->first < 0) return;
    int sort = !source.key
                   ? EMPTY
                   : REORDERED * (storage(source) == ITS_IMAGE && w->dot.size[group] == BLOCK);
    Link link = {bucket->first,    kind,   group,    sort, storage(source),
                 bucket->unpaired, parity, {f, g, h}};
    if (kind == ANNIHILATOR || (kind == HOP && link.first > w->first))
        w->waiting[w->waiting_count++] = link;
    else add_entries(w, link);
}

static void add_waiting(Work *w) {
    int64_t order[w->waiting_count + 1];
    for (int64_t i = 0; i < w->waiting_count; i++) {
        int64_t key = (int64_t)w->waiting[i].first << 32 | i, at = i;
        for (; at > 0 && order[at - 1] > key; at--) order[at] = order[at - 1];
        order[at] = key;
    }
    for (int64_t i = 0; i < w->waiting_count; i++) add_entries(w, w->waiting[(int32_t)order[i]]);
}

/* For the set with the members m. */
static void fill_rows(Work *w, const int16_t *m, int size, Set set) {
    const Space *s = w->space;
    int32_t *below = w->below;
    for (int i = 0, f = 0; i <= size; i++)
        while (f <= (i < size ? m[i] : s->fermions)) below[f++] = i;
    for (int r = 0; r < BLOCK; r++) w->rows[r].length = w->rows[r].diagonal = 0;
    w->waiting_count = 0;
    for (int f = 0; f < s->fermions && set.price + s->cost[f] <= s->depth; f++)
        if (below[f] == below[f + 1])
            follow(w, toggled(s, set, f, 1), ANNIHILATOR, below[f], f, 0, 0);
    for (int i = 0; i < size; i++) {
        Set one = toggled(s, set, m[i], -1);
        follow(w, one, 1, i, m[i], 0, 0);
        for (int j = i + 1; j < size; j++) {
            Set two = toggled(s, one, m[j], -1);
            follow(w, two, 2, i + j - 1, m[i], m[j], 0);
            for (int k = j + 1; k < size; k++)
                follow(w, toggled(s, two, m[k], -1), 3, i + j + k - 3, m[i], m[j], m[k]);
        }
        const int32_t *f = w->partners + m[i] * s->fermions;
        for (; *f >= 0 && one.price + s->cost[*f] <= s->depth; f++)
            if (below[*f] == below[*f + 1])
                follow(w, toggled(s, one, *f, 1), HOP, i + below[*f] - (m[i] < *f), m[i], *f, 0);
    }
    follow(w, set, 0, 0, 0, 0, 0);
    add_waiting(w);
}

/* Appends the set's stored rows to the matrix, with `energy` added to the diagonal. False if they
 * do not fit. */
static int store_rows(const Work *w, Set set, Complex energy, Matrix *m) {
    for (int r = 0, i = w->first; r < w->dot.size[w->group]; r++) {
        const Row *row = w->rows + r;
        const int state = w->dot.states[w->group][r];
        if (!is_stored(set, state)) continue;
        const int64_t at = m->start[i];
        if (at + row->length > m->room) return 0;
        if (!is_zero(energy)) row->value[row->diagonal] = plus(row->value[row->diagonal], energy);
        memcpy(m->slot + at, row->slot, row->length * sizeof *row->slot);
        memcpy(m->value + at, row->value, row->length * sizeof *row->value);
        m->diagonal[i] = at + row->diagonal;
        m->stop[i] = m->start[i + 1] = at + row->length;
        m->is_real[i++] = set.key == set.mirror && state == dot_mirror(state);
    }
    return 1;
}

/* ---- The work space ---- */

/* The next `count` things of a block. Without a block it only adds up their bytes. */
static void *take(char *block, size_t *used, size_t count, size_t size) {
    size_t start = *used;
    *used += (count * size + 15) / 16 * 16;
    return block ? block + start : NULL;
}

static size_t lay_out(Work *w, char *block, int64_t width) {
    const int64_t n = w->space->fermions, terms = w->op->start[KINDS];
    const int64_t links = (width + 1) * (n + width * width + 1), cells = 2 * SOURCES * DOT * DOT;
    size_t used = 0;
    w->next_term = take(block, &used, 2 * SOURCES * GROUPS * GROUPS * terms, sizeof(int32_t));
    w->next_cell = take(block, &used, KINDS * cells, sizeof(Cell));
    w->next_value = take(block, &used, (cells + 1) * terms, sizeof(Complex));
    w->amplitudes = take(block, &used, terms, sizeof(Complex));
    w->partners = take(block, &used, n * n, sizeof(int32_t));
    w->below = take(block, &used, n + 1, sizeof(int32_t));
    w->waiting = take(block, &used, links, sizeof(Link));
    for (Row *row = w->rows; row < w->rows + BLOCK; row++) {
        row->slot = take(block, &used, BLOCK * links, sizeof(int32_t));
        row->value = take(block, &used, BLOCK * links, sizeof(Complex));
    }
    return used;
}

static void list_partners(Work *w) {
    const Space *s = w->space;
    for (int f = 0; f < s->fermions && s->cost[f] <= s->depth; f++) {
        int32_t *partner = w->partners + f * s->fermions;
        for (int g = 0; w->op->hop && g < s->fermions && s->cost[g] <= s->depth; g++)
            if (g != f && s->charge[g] == s->charge[f] && !is_zero(w->op->hop[f * s->fermions + g]))
                *partner++ = g;
        *partner = -1;
    }
}

/* The rows of the sets from `begin` to `end`. Both spaces have one depth, and with `hop` they are
 * the same. Returns the set at which the matrix was full, or `end`; -1 if there is no memory. */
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
        w.first = s->first[c], w.group = group_of(&w.dot, set), w.is_empty = !size;
        fill_rows(&w, members, size, s == columns ? set : set_of(columns, members, &size));
        if (!store_rows(&w, set, energy, m)) break;
    }
    free(block);
    return c;
}
