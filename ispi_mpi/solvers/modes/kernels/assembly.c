/* An operator's sparse matrix. The rows of each set are made together: it follows its links to the
 * sets that feed it, and turns each link into entries by a recipe. */
#include "space.h"

/* So that the code for each kind of link is compiled apart. */
#define INLINE static inline __attribute__((always_inline))
#define CHAINS 2048 /* of the hash table of recipes; those of a single level never share one */
#define LANES 8

typedef int16_t Lanes __attribute__((vector_size(2 * LANES)));

/* The kind of a term is ANNIHILATOR, or NO_MODE plus its number of creators. */
enum { HOP = -1, ANNIHILATOR, NO_MODE };

/* As `Terms` in layout.py describes it. */
SHARED(Operator,
    int64_t kinds, terms;
    const int64_t *start; /* kinds x states + 1 */
    const int32_t *column, *term;
    const Complex *value;
    const int32_t *factors; /* terms x kinds */
    const Complex *vectors; /* symbols x fermions */
    const Complex *hop;     /* fermions x fermions, or NULL */
);

/* One term's part of an entry. The parts of an entry follow each other, up to the last. */
typedef struct {
    int32_t row, offset, term;
    int16_t is_last, is_diagonal;
    Complex value;
} Part;

/* For one kind, two groups of dot states, and the way in which the source is stored: the terms
 * that are not zero, and the parts of each row in the order of their slots. */
typedef struct Recipe {
    struct Recipe *next;
    uint64_t key;
    int32_t term_count, *terms, *start;
    Part parts[];
} Recipe;

/* A set that feeds the one at hand. Without a recipe, it is a hop, which leaves the dot alone. */
typedef struct {
    const Recipe *recipe;
    int32_t first, stored_as, sign, amplitudes; /* the last is a place in those of `Work` */
} Link;

typedef struct {
    const Space *rows, *space; /* the second has the columns */
    const Operator *op;
    Recipe *recipes[CHAINS];
    int32_t affordable; /* the number of fermions that the depth allows */
    int32_t *partners;  /* for each fermion, those that hop to it; each list ends with -1 */
    int32_t *place;     /* of each term in the recipe that is being made, or -1 */
    /* The set at hand. `below` counts its members below each fermion. */
    int32_t first, group, size, chosen[WIDEST];
    int16_t *below;
    const int16_t *members;
    int64_t *begin, *end, *diagonal; /* of each of its rows, while they are made */
    Link *links;
    Complex *amplitudes;
    int64_t link_count, link_room, amplitude_count, amplitude_room, most_entries, has_failed;
} Work;

/* ---- Recipes ---- */

/* The first entry of the operator's row that is in this column or beyond. */
static int64_t first_from(const Operator *op, int64_t row, int32_t column) {
    int64_t low = op->start[row], high = op->start[row + 1];
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (op->column[middle] < column) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Puts a part after those with the same or a lower slot, or adds it to its own term's. */
static Part *insert(Part *begin, Part *end, Part part) {
    Part *at = end;
    while (at > begin && at[-1].offset > part.offset) at--;
    if (at > begin && at[-1].offset == part.offset && at[-1].term == part.term) {
        at[-1].value = plus(at[-1].value, part.value);
        return end;
    }
    memmove(at + 1, at, (end - at) * sizeof *at);
    *at = part;
    return end + 1;
}

static Recipe *new_recipe(Work *w, int kind, int group, int stored_as) {
    const Operator *op = w->op;
    const Dot *dot = w->space->dot;
    const int32_t low = dot->start[group], high = dot->start[group + 1], top = dot->start[w->group];
    const int64_t rows = dot->start[w->group + 1] - top, row = kind * dot->states + top;
    const int has_diagonal = kind == NO_MODE && w->rows == w->space;
    int64_t room = rows;
    for (int r = 0; r < rows; r++)
        room += first_from(op, row + r, high) - first_from(op, row + r, low);
    const int64_t numbers = rows + 1 + (room < op->terms ? room : op->terms);
    Recipe *recipe = malloc(sizeof *recipe + room * sizeof(Part) + numbers * sizeof(int32_t));
    if (!recipe) return NULL;
    recipe->start = (int32_t *)(recipe->parts + room), recipe->terms = recipe->start + rows + 1;
    recipe->term_count = 0;
    if (has_diagonal) recipe->terms[0] = 0, w->place[0] = recipe->term_count++;
    Part *end = recipe->parts;
    for (int r = 0; r < rows; r++) {
        Part *begin = end;
        recipe->start[r] = begin - recipe->parts;
        if (has_diagonal) *end++ = (Part){r, offset_of(dot, stored_as, top + r), 0, 0, 1, {0, 0}};
        for (int64_t p = first_from(op, row + r, low);
             p < op->start[row + r + 1] && op->column[p] < high; p++) {
            if (is_zero(op->value[p])) continue;
            int32_t *place = w->place + op->term[p];
            if (*place < 0) recipe->terms[*place = recipe->term_count++] = op->term[p];
            int32_t offset = offset_of(dot, stored_as, op->column[p]);
            end = insert(begin, end, (Part){r, offset, *place, 0, 0, op->value[p]});
        }
        for (Part *part = begin; part < end; part++)
            part->is_last = part + 1 == end || part[1].offset != part->offset;
    }
    recipe->start[rows] = end - recipe->parts;
    for (int t = 0; t < recipe->term_count; t++) w->place[recipe->terms[t]] = -1;
    return recipe;
}

/* Each is made on its first use, since the charges allow few of them. NULL without memory. */
INLINE const Recipe *recipe_for(Work *w, int kind, int group, int stored_as) {
    const uint64_t groups = w->group * w->space->dot->groups + group;
    const uint64_t key = (groups * w->op->kinds + kind) * STORAGES + stored_as;
    Recipe **chain = w->recipes + key % CHAINS, *recipe = *chain;
    while (recipe && recipe->key != key) recipe = recipe->next;
    if (!recipe && (recipe = new_recipe(w, kind, group, stored_as)))
        recipe->key = key, recipe->next = *chain, *chain = recipe;
    return recipe;
}

/* ---- Links ---- */

INLINE Complex wedge(const Complex *u, const Complex *v, int f, int g) {
    return minus(times(u[f], v[g]), times(u[g], v[f]));
}

/* The determinant of some `factors` on the fermions f that are not `used`, by Laplace's rule. */
static Complex determinant(const Work *w, const int32_t *factors, const int32_t *f, int left,
                           unsigned used) {
    const Complex *vector = w->op->vectors + w->space->fermions * *factors;
    Complex total = {!left, 0};
    for (int i = 0, seen = 0; seen < left; i++) {
        if (used >> i & 1) continue;
        const Complex entry = scaled(vector[f[i]], seen++ & 1 ? -1 : 1);
        if (is_zero(entry)) continue;
        total = plus(total, times(entry, determinant(w, factors + 1, f, left - 1, used | 1u << i)));
    }
    return total;
}

/* That of a term on the link's fermions. A two-body interaction has three creators at most. */
INLINE Complex amplitude(const Work *w, int32_t term, int kind, const int32_t *f) {
    const int32_t *factors = w->op->factors + w->op->kinds * term;
    const int64_t n = w->space->fermions;
    if (kind == NO_MODE) return (Complex){1, 0};
    const Complex *u = w->op->vectors + n * factors[0];
    if (kind <= NO_MODE + 1) return u[f[0]];
    const Complex *v = w->op->vectors + n * factors[1];
    if (kind == NO_MODE + 2) return wedge(u, v, f[0], f[1]);
    if (kind > NO_MODE + 3) return determinant(w, factors, f, kind - NO_MODE, 0);
    const Complex *x = w->op->vectors + n * factors[2];
    const Complex outer = plus(times(u[f[0]], wedge(v, x, f[1], f[2])),
                               times(u[f[2]], wedge(v, x, f[0], f[1])));
    return minus(outer, times(u[f[1]], wedge(v, x, f[0], f[2])));
}

/* Room for one more link with so many amplitudes. */
static int make_room(Work *w, int64_t amplitudes) {
    w->link_room = 2 * (w->link_count + 32);
    w->amplitude_room = 2 * (w->amplitude_count + amplitudes + 32);
    Link *links = realloc(w->links, w->link_room * sizeof *links);
    if (links) w->links = links;
    Complex *values = realloc(w->amplitudes, w->amplitude_room * sizeof *values);
    if (values) w->amplitudes = values;
    return links && values;
}

/* Adds the link from `source`, through the terms of one kind on the fermions f. */
INLINE void follow(Work *w, Set source, int kind, int parity, const int32_t *f) {
    const Operator *op = w->op;
    const int group = kind == HOP ? w->group : group_of(w->space->dot, source);
    const int stored_as = storage(source);
    if (group < 0 || w->has_failed) return;
    const Recipe *recipe = kind == HOP ? NULL : recipe_for(w, kind, group, stored_as);
    const int count = recipe ? recipe->term_count : 1;
    if (!count) return;
    const int is_full =
        w->link_count == w->link_room || w->amplitude_count + count > w->amplitude_room;
    if ((w->has_failed = (kind != HOP && !recipe) || (is_full && !make_room(w, count)))) return;

    int any = 0;
    for (int t = 0; t < count; t++) {
        const Complex value = kind == HOP ? op->hop[f[0] * w->space->fermions + f[1]]
                                          : amplitude(w, recipe->terms[t], kind, f);
        any |= !is_zero(value);
        w->amplitudes[w->amplitude_count + t] = value;
    }
    if (!any) return;
    const Bucket *bucket = bucket_of(w->space, source);
    if (bucket->first < 0) return;
    const int32_t *start = w->space->dot->start + w->group, rows = start[1] - start[0];
    w->most_entries += recipe ? recipe->start[rows] : rows;
    /* From the diagonal on, the factorisation needs the sets in order. */
    Link *at = w->links + w->link_count++;
    for (; at > w->links && at[-1].first >= w->first && at[-1].first > bucket->first; at--)
        *at = at[-1];
    const int sign = 1 - 2 * ((parity ^ (stored_as == ITS_IMAGE) * bucket->is_odd) & 1);
    *at = (Link){recipe, bucket->first, stored_as, sign, w->amplitude_count};
    w->amplitude_count += count;
}

/* Adds the link that creates the chosen members and the i-th, which makes them `count`. Returns its
 * source. `parity` is the sum of their places. */
INLINE Set follow_creators(Work *w, Set rest, int count, int i, int parity) {
    const Set source = toggled(w->space, rest, w->chosen[count - 1] = w->members[i], -1);
    if (NO_MODE + count < w->op->kinds)
        follow(w, source, NO_MODE + count, parity + count / 2, w->chosen);
    return source;
}

/* The links that create the `count` chosen members, and more of those from `next` on. */
static void follow_more(Work *w, Set rest, int count, int next, int parity) {
    for (int i = next; i < w->size && NO_MODE + count + 1 < w->op->kinds; i++) {
        const Set source = follow_creators(w, rest, count + 1, i, parity + i);
        follow_more(w, source, count + 1, i + 1, parity + i);
    }
}

static void list_links(Work *w, Set set) {
    const Space *s = w->space;
    const int16_t *m = w->members;
    int16_t *restrict below = w->below;
    for (int16_t first = 0; first <= w->affordable; first += LANES) {
        Lanes fermions = first + (Lanes){0, 1, 2, 3, 4, 5, 6, 7}, counts = {0};
        for (int i = 0; i < w->size; i++) counts -= m[i] < fermions; /* true is -1 */
        memcpy(below + first, &counts, sizeof counts);
    }
    w->link_count = w->amplitude_count = w->most_entries = 0;
    for (int i = 0; i < w->size; i++) {
        const Set rest = follow_creators(w, set, 1, i, i);
        for (int j = i + 1; j < w->size; j++) {
            const Set two = follow_creators(w, rest, 2, j, i + j);
            for (int k = j + 1; k < w->size; k++) {
                const Set three = follow_creators(w, two, 3, k, i + j + k);
                if (NO_MODE + 4 < w->op->kinds) follow_more(w, three, 3, k + 1, i + j + k);
            }
        }
        const int32_t *f = w->partners + m[i] * s->fermions;
        for (; *f >= 0 && rest.price + s->cost[*f] <= s->depth; f++)
            if (below[*f] == below[*f + 1])
                follow(w, toggled(s, rest, *f, 1), HOP, i + below[*f] - (m[i] < *f),
                       (int32_t[]){m[i], *f});
    }
    follow(w, set, NO_MODE, 0, NULL);
    for (int32_t f = 0; f < s->fermions && set.price + s->cost[f] <= s->depth; f++)
        if (below[f] == below[f + 1]) follow(w, toggled(s, set, f, 1), ANNIHILATOR, below[f], &f);
}

/* ---- Rows ---- */

/* Adds a link's entries to the rows. Only the diagonal is kept if it is zero. */
INLINE void add_entries(const Work *w, const Link *link, int rows, Matrix *m) {
    const Complex *amplitudes = w->amplitudes + link->amplitudes;
    const double sign = link->sign;
    int32_t *restrict slots = m->slot;
    Complex *restrict values = m->value, value = {0, 0};
    int64_t *restrict end = w->end;
    if (!link->recipe) {
        const Dot *dot = w->space->dot;
        for (int r = 0, top = dot->start[w->group]; r < rows; r++) {
            slots[end[r]] = 2 * link->first + offset_of(dot, link->stored_as, top + r);
            values[end[r]++] = scaled(*amplitudes, sign);
        }
        return;
    }
    const Part *part = link->recipe->parts;
    for (const Part *last = part + link->recipe->start[rows]; part < last; part++) {
        value = plus(value, times(amplitudes[part->term], part->value));
        if (!part->is_last) continue;
        const int64_t at = end[part->row];
        if (part->is_diagonal) w->diagonal[part->row] = at;
        slots[at] = 2 * link->first + part->offset, values[at] = scaled(value, sign);
        end[part->row] = at + (part->is_diagonal | !is_zero(value));
        value = (Complex){0, 0};
    }
}

/* Appends the set's rows to the matrix, with `energy` added to the diagonal. Each is made with room
 * for all its parts, and then moved up. A set that is its own image keeps one of each two. */
static void store_rows(const Work *w, int stored_as, Complex energy, Matrix *m) {
    const Dot *dot = w->space->dot;
    const int32_t top = dot->start[w->group], rows = dot->start[w->group + 1] - top;
    const Link *last = w->links + w->link_count;
    int64_t hops = 0, *restrict begin = w->begin;
    for (int r = 0; r < rows; r++) begin[r] = m->start[w->first];
    for (const Link *link = w->links; link < last; link++) {
        hops += !link->recipe;
        for (int r = 0; link->recipe && r < rows; r++) begin[r] += link->recipe->start[r];
    }
    for (int r = 0; r < rows; r++) w->end[r] = w->diagonal[r] = begin[r] += r * hops;
    for (const Link *link = w->links; link < last; link++) add_entries(w, link, rows, m);

    for (int32_t r = 0, i = w->first; r < rows; r++) {
        if (offset_of(dot, stored_as, top + r) & 1) continue;
        const int64_t at = m->start[i], length = w->end[r] - begin[r];
        if (!is_zero(energy)) m->value[w->diagonal[r]] = plus(m->value[w->diagonal[r]], energy);
        if (at < begin[r]) {
            memmove(m->slot + at, m->slot + begin[r], length * sizeof *m->slot);
            memmove(m->value + at, m->value + begin[r], length * sizeof *m->value);
        }
        m->diagonal[i] = at + w->diagonal[r] - begin[r];
        m->stop[i] = m->start[i + 1] = at + length;
        const int has_image = r + 1 < rows && offset_of(dot, stored_as, top + r + 1) & 1;
        m->is_real[i++] = stored_as == OWN_IMAGE && !has_image;
    }
}

/* ---- The work space ---- */

static void list_partners(Work *w) {
    const Space *s = w->space;
    while (w->affordable < s->fermions && s->cost[w->affordable] <= s->depth) w->affordable++;
    for (int f = 0; f < w->affordable; f++) {
        int32_t *partner = w->partners + f * s->fermions;
        for (int g = 0; w->op->hop && g < w->affordable; g++)
            if (g != f && s->charge[g] == s->charge[f] && !is_zero(w->op->hop[f * s->fermions + g]))
                *partner++ = g;
        *partner = -1;
    }
}

/* The address of a new work space, or -1 if there is no memory. Both spaces have one depth, and
 * with `hop` they are the same. */
int64_t modes_open_assembly(const Space *rows, const Space *columns, const Operator *op) {
    const int64_t n = rows->fermions, states = rows->dot->states;
    const int64_t numbers = n * n + op->terms + n + LANES;
    Work *w = malloc(sizeof *w + 3 * states * sizeof(int64_t) + numbers * sizeof(int32_t));
    if (!w) return -1;
    *w = (Work){.rows = rows, .space = columns, .op = op, .begin = (int64_t *)(w + 1)};
    w->end = w->begin + states, w->diagonal = w->end + states;
    w->partners = (int32_t *)(w->diagonal + states);
    w->place = w->partners + n * n, w->below = (int16_t *)(w->place + op->terms);
    memset(w->place, -1, op->terms * sizeof *w->place);
    list_partners(w);
    return (int64_t)w;
}

int64_t modes_close_assembly(Work *w) {
    for (Recipe **chain = w->recipes; chain < w->recipes + CHAINS; chain++)
        for (Recipe *next; *chain; *chain = next) next = (*chain)->next, free(*chain);
    free(w->links), free(w->amplitudes), free(w);
    return 0;
}

/* The rows of the sets from `begin` to `end`. Returns the set at which the matrix was full, or
 * `end`; -1 if there is no memory. */
int64_t modes_assemble(Work *w, Matrix *m, int64_t begin, int64_t end) {
    const Space *s = w->rows;
    for (int64_t c = begin; c < end; c++) {
        w->members = s->members + c * s->width;
        const Set set = set_of(s, w->members, &w->size);
        Complex energy = {0, 0};
        for (int i = 0; w->op->hop && i < w->size; i++)
            energy = plus(energy, w->op->hop[w->members[i] * (s->fermions + 1)]);
        w->first = s->first[c], w->group = group_of(s->dot, set);
        list_links(w, s == w->space ? set : set_of(w->space, w->members, &w->size));
        if (w->has_failed) return -1;
        if (m->start[w->first] + w->most_entries > m->room) return c;
        store_rows(w, storage(set), energy, m);
    }
    return end;
}
