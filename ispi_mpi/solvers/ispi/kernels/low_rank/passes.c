/* The low-rank kernel: one pass over the spin configurations of a block. plain.py is its twin.
 *
 * An HS spin enters only its own rows of G = 1 + diag(s) D. So Gaussian elimination in the order of
 * time is a binary tree, at whose leaves M and the transpose of N are left. A configuration is a
 * binary number with the earliest spin first, and a set bit is s = -1. Each vector lane takes one
 * subtree; all lanes then walk its last spins together.
 *
 * The file is compiled once for each instruction set. It keeps no state between calls.
 */
#include "../lanes.h"

enum {
    MAX_FERMIONS = 64,
    ROWS = 4,  /* of the staircase, that share each load of a minor of the second determinant */
    BATCH = 8, /* leaves that share each update of the outgoing moments */
};

/* For each minor, from the smallest up: where it goes, its last row, and then for each entry of
 * that row from right to left, its column and where its cofactor stands. */
typedef struct {
    int64_t size, orders;
    const int32_t *counts, *words;
} Minors;

/* Tile t holds ROWS rows of the staircase, column by column, padded to the length of the first. */
typedef struct {
    Minors minors[2];
    int64_t tiles, count;
    const int32_t *lengths;
} Terms;

typedef struct {
    int64_t determinants, spins, free_spins, width, borders; /* width: fermions for each spin */
    int64_t rank[2];
    const int32_t *columns[2]; /* of each row of M and N, that some minor needs */
    const double *past[2], *future[2];
    double field_ratio[2]; /* x- over x+ */
    Terms terms;
} Pass;

/* One matrix, as it stands at each depth of the tree. */
typedef struct {
    int size, is_past;
    Complex *level[MAX_FERMIONS + 1];
} Matrix;

typedef struct {
    const Pass *pass;
    const double *moments;
    int matrices, waiting, measuring, shares_last_slice;
    Matrix matrix[4]; /* the past of each determinant, then the future of each */
    int64_t size[2];
    Complex *in[2], *out[2], *slope[2], *scratch, *sums, *arena;
    Complex pairs[2][2], last_slice[2][9 + 4 + 1];
    Real trunk_spin[MAX_FERMIONS]; /* the way to the present subtrees; zero before the first */
    Complex trunk_weight[MAX_FERMIONS + 1];
} Walk;

INLINE Complex scalar(const double *value) { return splat(value[0], value[1]); }

/* ---- Minors ---- */

INLINE const int32_t *expand(const int32_t *word, int count, int order, const Complex *matrix,
                             int stride, Complex *values)
{
    for (; count > 0; count--, word += 2 + 2 * order) {
        const Complex *row = matrix + word[1] * stride;
        Complex sum = mul(row[word[2]], values[word[3]]);
        for (int k = 1; k < order; k++) {
            Complex entry = row[word[2 + 2 * k]], cofactor = values[word[3 + 2 * k]];
            sum = k & 1 ? sub_product(sum, entry, cofactor) : add_product(sum, entry, cofactor);
        }
        values[word[0]] = sum;
    }
    return word;
}

/* values = factor times the minors of the matrix. Constant orders let the compiler unroll. */
static void find_minors(const Minors *minors, const Complex *matrix, int stride, Complex factor,
                        Complex *values)
{
    const int32_t *word = minors->words;
    values[0] = factor;
    for (int order = 1; order <= minors->orders; order++) {
        int count = minors->counts[order - 1];
        switch (order) {
        case 1: word = expand(word, count, 1, matrix, stride, values); break;
        case 2: word = expand(word, count, 2, matrix, stride, values); break;
        case 3: word = expand(word, count, 3, matrix, stride, values); break;
        case 4: word = expand(word, count, 4, matrix, stride, values); break;
        case 5: word = expand(word, count, 5, matrix, stride, values); break;
        default: word = expand(word, count, order, matrix, stride, values);
        }
    }
}

/* The derivatives of Σ slope[i] values[i] by the entries of the matrix: the expansions backwards.
 * `slope` is used up. */
static void differentiate(const Minors *minors, const Complex *matrix, int stride,
                          const Complex *values, Complex *slope, Complex *gradient)
{
    const int32_t *word = minors->words;
    for (int order = 1; order <= minors->orders; order++)
        word += (int64_t)minors->counts[order - 1] * (2 + 2 * order);
    for (int order = (int)minors->orders; order >= 1; order--)
        for (int count = minors->counts[order - 1]; count > 0; count--) {
            word -= 2 + 2 * order;
            Complex own = slope[word[0]];
            for (int k = 0; k < order; k++, own = scale(-1, own)) {
                int entry = word[1] * stride + word[2 + 2 * k], cofactor = word[3 + 2 * k];
                gradient[entry] = add_product(gradient[entry], own, values[cofactor]);
                slope[cofactor] = add_product(slope[cofactor], own, matrix[entry]);
            }
        }
}

/* ---- The staircase of terms ---- */

/* rows = C second, for one tile. Returns the next tile's moments. */
INLINE const double *tile_times(const double *moments, int length, const Complex *second,
                                Complex rows[ROWS])
{
    for (int i = 0; i < ROWS; i++)
        rows[i] = splat(0, 0);
    for (int j = 0; j < length; j++)
        for (int i = 0; i < ROWS; i++, moments += 2)
            rows[i] = add_product(rows[i], scalar(moments), second[j]);
    return moments;
}

/* v/w of a leaf with one determinant: the incoming moments times their minors. */
static Complex received(const Walk *walk)
{
    const double *moments = walk->moments;
    Complex sums[ROWS] = {0};
    for (int64_t first = 0; first < walk->pass->terms.count; first += ROWS)
        for (int i = 0; i < ROWS; i++, moments += 2)
            sums[i] = add_product(sums[i], scalar(moments), walk->in[0][first + i]);
    for (int i = 1; i < ROWS; i++)
        sums[0] = add(sums[0], sums[i]);
    return sums[0];
}

/* The same with two determinants, of which each has two sets of minors: all four products. */
static void receive_pairs(Walk *walk)
{
    const Terms *terms = &walk->pass->terms;
    for (int b = 0; b < 2; b++) {
        const double *moments = walk->moments;
        const Complex *first = walk->in[0];
        Complex sums[2] = {0}, rows[ROWS];
        for (int64_t t = 0; t < terms->tiles; t++, first += ROWS) {
            moments = tile_times(moments, terms->lengths[t], walk->in[1] + b * walk->size[1], rows);
            for (int i = 0; i < ROWS; i++)
                for (int a = 0; a < 2; a++)
                    sums[a] = add_product(sums[a], first[a * walk->size[0] + i], rows[i]);
        }
        walk->pairs[0][b] = sums[0], walk->pairs[1][b] = sums[1];
    }
}

/* Adds the products of the waiting leaves' minors to the outgoing moments. */
static void pass_on(Walk *walk)
{
    const Terms *terms = &walk->pass->terms;
    int64_t first_size = walk->size[0], second_size = walk->size[1];
    Complex *sums = walk->sums;
    for (int64_t t = 0; t < terms->tiles; t++)
        for (int j = 0; j < terms->lengths[t]; j++, sums += ROWS) {
            const Complex *first = walk->out[0] + ROWS * t, *second = walk->out[1] + j;
            Complex rows[ROWS];
            for (int i = 0; i < ROWS; i++)
                rows[i] = sums[i];
            for (int leaf = 0; leaf < walk->waiting; leaf++)
                for (int i = 0; i < ROWS; i++)
                    rows[i] = add_product(rows[i], first[leaf * first_size + i],
                                          second[leaf * second_size]);
            for (int i = 0; i < ROWS; i++)
                sums[i] = rows[i];
        }
    walk->waiting = 0;
}

/* ---- The leaves ---- */

INLINE const Complex *leaf_of(const Walk *walk, int which)
{
    return walk->matrix[which].level[walk->pass->spins * walk->pass->width];
}

static void find_past_minors(Walk *walk)
{
    const Pass *pass = walk->pass;
    for (int d = 0; d < pass->determinants; d++)
        find_minors(&pass->terms.minors[d], leaf_of(walk, d), (int)(pass->rank[d] + pass->borders),
                    splat(1, 0), walk->in[d]);
}

/* The past couples alike to both Keldysh branches of a slice. So the last slice of a collinear dot
 * changes N by c u v, with one number c, and every minor is linear in c. The minors at c = 0 and 1
 * then serve four leaves. The matrix is replaced by one of size three, whose corner becomes -c. */
static void share_last_slice(Walk *walk)
{
    const Pass *pass = walk->pass;
    for (int d = 0; d < 2; d++) {
        Matrix *matrix = &walk->matrix[d];
        int rank = (int)pass->rank[d], n = rank + 2;
        const Complex *past = matrix->level[pass->spins - 2];
        for (int i = 0; i < rank; i++)
            for (int j = 0; j < pass->columns[d][i]; j++)
                walk->scratch[i * rank + j] =
                    sub_product(past[(i + 2) * n + j + 2], past[(i + 2) * n], past[j + 2]);
        find_minors(&pass->terms.minors[d], past + 2 * n + 2, n, splat(1, 0), walk->in[d]);
        find_minors(&pass->terms.minors[d], walk->scratch, rank, splat(1, 0),
                    walk->in[d] + walk->size[d]);
        Complex *small = walk->last_slice[d];
        small[0] = past[0], small[1] = past[1], small[3] = past[n], small[4] = past[n + 1];
        small[2] = small[5] = small[6] = splat(1, 0), small[7] = scalar(pass->field_ratio);
    }
    receive_pairs(walk);
}

/* v/w of a leaf below share_last_slice. */
static Complex interpolated(const Walk *walk)
{
    Complex minus_c[2] = {walk->last_slice[0][9 + 4], walk->last_slice[1][9 + 4]}, rows[2];
    for (int a = 0; a < 2; a++)
        rows[a] = add_product(walk->pairs[a][0], minus_c[1], sub(walk->pairs[a][0], walk->pairs[a][1]));
    return add_product(rows[0], minus_c[0], sub(rows[0], rows[1]));
}

static void step_leaf(Walk *walk, Complex weight)
{
    const Pass *pass = walk->pass;
    int determinants = (int)pass->determinants;
    if (determinants == 1)
        find_past_minors(walk);
    Complex v = mul(weight, determinants == 1 ? received(walk) : interpolated(walk));
    for (int d = 0; d < determinants; d++)
        find_minors(&pass->terms.minors[d], leaf_of(walk, determinants + d), (int)pass->rank[d],
                    d ? splat(1, 0) : v, walk->out[d] + walk->waiting * walk->size[d]);
    if (determinants == 1)
        for (int64_t i = 0; i < pass->terms.count; i++)
            walk->sums[i] = add(walk->sums[i], walk->out[0][i]);
    else if (++walk->waiting == BATCH)
        pass_on(walk);
}

/* The derivatives of v/w by each determinant's minors. Returns v/w. */
static Complex find_slopes(Walk *walk)
{
    const Terms *terms = &walk->pass->terms;
    const double *moments = walk->moments;
    Complex total = splat(0, 0), *second_slope = walk->slope[1];
    for (int d = 0; d < 2; d++)
        memset(walk->slope[d], 0, walk->size[d] * sizeof(Complex));
    for (int64_t t = 0; t < terms->tiles; t++) {
        const Complex *first = walk->in[0] + ROWS * t;
        Complex rows[ROWS];
        tile_times(moments, terms->lengths[t], walk->in[1], rows);
        for (int i = 0; i < ROWS; i++) {
            walk->slope[0][ROWS * t + i] = rows[i];
            total = add_product(total, first[i], rows[i]);
        }
        for (int j = 0; j < terms->lengths[t]; j++) {
            Complex sum = second_slope[j];
            for (int i = 0; i < ROWS; i++, moments += 2)
                sum = add_product(sum, scalar(moments), first[i]);
            second_slope[j] = sum;
        }
    }
    return total;
}

/* The earlier block adds to the borders' corner through N, so one gradient serves all entries. */
static void measure_leaf(Walk *walk, Complex weight)
{
    const Pass *pass = walk->pass;
    find_past_minors(walk);
    Complex plain = find_slopes(walk), *sums = walk->sums;
    *sums = add_product(*sums, weight, plain);
    sums++;
    for (int d = 0; d < pass->determinants; d++) {
        int rank = (int)pass->rank[d], n = rank + (int)pass->borders;
        const Complex *past = leaf_of(walk, d);
        memset(walk->scratch, 0, rank * n * sizeof(Complex));
        differentiate(&pass->terms.minors[d], past, n, walk->in[d], walk->slope[d],
                      walk->scratch);
        for (int b = rank; b < n; b++) {
            Complex along[MAX_FERMIONS];
            for (int j = 0; j < rank; j++) {
                along[j] = splat(0, 0);
                for (int i = 0; i < rank; i++)
                    along[j] = add_product(along[j], walk->scratch[i * n + j], past[i * n + b]);
            }
            for (int a = rank; a < n; a++, sums++) {
                Complex corner = mul(past[a * n + b], plain);
                for (int j = 0; j < rank; j++)
                    corner = sub_product(corner, along[j], past[a * n + j]);
                *sums = add_product(*sums, weight, corner);
            }
        }
    }
}

/* ---- The tree ---- */

/* The Schur complement of the first fermion of an n-by-n matrix. Returns its pivot. The last
 * `rank` rows are needed only as far as their `columns` of the corner. */
INLINE Complex eliminate(const Complex *restrict matrix, int n, int rank, const int32_t *columns,
                         Real spin, Complex *restrict next)
{
    Complex pivot = {1 + spin * matrix[0].re, spin * matrix[0].im}, over = inverse(pivot);
    over = (Complex){spin * over.re, spin * over.im};
    for (int i = 1; i < n; i++, next += n - 1) {
        const Complex *row = matrix + i * n;
        Complex factor = mul(over, row[0]);
        int end = i < n - rank ? n : n - rank + columns[i - (n - rank)];
        for (int j = 1; j < end; j++)
            next[j - 1] = sub_product(row[j], factor, matrix[j]);
    }
    return pivot;
}

/* Eliminates the fermions of one HS spin from every matrix, and returns the new weight. */
static Complex descend(Walk *walk, int depth, Real spin, Complex weight)
{
    const Pass *pass = walk->pass;
    int width = (int)pass->width, left = (int)pass->spins - depth;
    for (int which = 0; which < walk->matrices; which++) {
        Matrix *matrix = &walk->matrix[which];
        int d = which % (int)pass->determinants, rank = walk->measuring ? 0 : (int)pass->rank[d];
        if (matrix->is_past && walk->shares_last_slice && left <= 2) {
            Complex *small = walk->last_slice[d];
            weight = mul(weight, left == 2 ? eliminate(small, 3, 0, NULL, spin, small + 9)
                                           : eliminate(small + 9, 2, 0, NULL, spin, small + 9 + 4));
            continue;
        }
        for (int f = depth * width; f < (depth + 1) * width; f++) {
            Complex pivot = eliminate(matrix->level[f], matrix->size - f, rank, pass->columns[d],
                                      spin, matrix->level[f + 1]);
            if (matrix->is_past)
                weight = mul(weight, pivot);
        }
    }
    return weight;
}

/* Descends by the `shared` spins of one subtree in each lane, and returns their weight.
 * Neighbouring subtrees start alike, so most of the way to the last ones still stands. */
static Complex reach_subtrees(Walk *walk, int shared, const int64_t *subtrees, int64_t count)
{
    for (int depth = 0, departed = 0; depth < shared; depth++) {
        Real *spin = &walk->trunk_spin[depth];
        for (int lane = 0; lane < LANES; lane++) {
            double own = subtrees[lane < count ? lane : 0] >> (shared - 1 - depth) & 1 ? -1 : 1;
            departed |= own != (*spin)[lane];
            (*spin)[lane] = own;
        }
        if (departed)
            walk->trunk_weight[depth + 1] = descend(walk, depth, *spin, walk->trunk_weight[depth]);
    }
    return walk->trunk_weight[shared];
}

static void visit(Walk *walk, int depth, Complex weight)
{
    int left = (int)walk->pass->spins - depth;
    if (left == 0)
        (walk->measuring ? measure_leaf : step_leaf)(walk, weight);
    if (left == 2 && walk->shares_last_slice)
        share_last_slice(walk);
    for (int spin = 1; left > 0 && spin >= -1; spin -= 2)
        visit(walk, depth + 1, descend(walk, depth, splat(spin, 0).re, weight));
}

/* ---- Memory, and the entry point ---- */

/* Hands out the next `count` numbers of the arena; without an arena, it only counts them. */
static Complex *take(const Walk *walk, int64_t *used, int64_t count)
{
    *used += count;
    return walk->arena ? walk->arena + *used - count : NULL;
}

static int64_t lay_out(Walk *walk, int64_t sums)
{
    const Pass *pass = walk->pass;
    int64_t used = 0, fermions = pass->spins * pass->width, largest = 0;
    for (int which = 0; which < walk->matrices; which++) {
        Matrix *matrix = &walk->matrix[which];
        matrix->is_past = which < pass->determinants;
        int64_t leaf = pass->rank[which % pass->determinants] + matrix->is_past * pass->borders;
        matrix->size = (int)(fermions + leaf);
        for (int f = 0; f <= fermions; f++)
            matrix->level[f] = take(walk, &used, (matrix->size - f) * (matrix->size - f));
        largest = leaf > largest ? leaf : largest;
    }
    for (int d = 0; d < 2; d++) {
        /* The last tile reads past the last minor. An odd size spreads a batch over the cache. */
        walk->size[d] = (pass->terms.minors[d].size + ROWS) | 1;
        walk->in[d] = take(walk, &used, (1 + walk->shares_last_slice) * walk->size[d]);
        walk->slope[d] = take(walk, &used, walk->measuring * walk->size[d]);
        int leaves = walk->measuring ? 0 : pass->determinants == 1 ? 1 : BATCH;
        walk->out[d] = take(walk, &used, leaves * walk->size[d]);
    }
    walk->scratch = take(walk, &used, largest * largest);
    walk->sums = take(walk, &used, sums);
    return used;
}

/* Adds to `total` the weighted sum over `count` subtrees: of the outgoing moments, or, if
 * `measuring`, of v and then v times each corner. Complex arrays are (re, im) pairs. A result other
 * than zero means that memory ran out. */
int low_rank_pass(const Pass *pass, int64_t measuring, const int64_t *subtrees,
                  const double *weights, int64_t count, const double *moments, double *total)
{
    int determinants = (int)pass->determinants, shared = (int)(pass->spins - pass->free_spins);
    int64_t sums = measuring ? 1 + determinants * pass->borders * pass->borders
                             : pass->terms.count;
    Walk walk = {.pass = pass, .moments = moments, .measuring = measuring != 0,
                 .shares_last_slice = !measuring && determinants == 2,
                 .matrices = measuring ? determinants : 2 * determinants};
    void *arena;
    if (pass->spins * pass->width > MAX_FERMIONS)
        return 1;
    size_t bytes = lay_out(&walk, sums) * sizeof(Complex);
    if (posix_memalign(&arena, 64, bytes))
        return 1;
    walk.arena = memset(arena, 0, bytes);
    lay_out(&walk, sums);

    walk.in[1][0] = splat(1, 0); /* stays, if there is no second determinant */
    for (int which = 0; which < walk.matrices; which++) {
        const Matrix *matrix = &walk.matrix[which];
        const double *entries = (matrix->is_past ? pass->past : pass->future)[which % determinants];
        for (int k = 0; k < matrix->size * matrix->size; k++)
            matrix->level[0][k] = scalar(entries + 2 * k);
    }
    walk.trunk_weight[0] = splat(1, 0);
    for (int64_t first = 0; first < count; first += LANES) {
        Complex weight = reach_subtrees(&walk, shared, subtrees + first, count - first);
        visit(&walk, shared, mul(weight, load_lanes(weights, first, count)));
    }
    if (walk.waiting)
        pass_on(&walk);
    add_lane_sums(total, walk.sums, sums);
    free(arena);
    return 0;
}
