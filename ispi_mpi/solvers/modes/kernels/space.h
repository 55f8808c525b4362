/* The sets of fermions, and where their states are stored. */
#include "kernel.h"

#define WIDEST 40       /* members of a set */
#define MOST_CHARGE 127 /* of the dot */
#define GROUPS 9        /* of dot states that share a charge */

/* A set that is stored: its first state, and how many of its fermions lack their partner. */
typedef struct { uint64_t key; int32_t first, unpaired; } Bucket;

/* Of a set and its mirror image, the one with the smaller key is stored. */
enum { ITSELF, ITS_IMAGE, OWN_IMAGE };

typedef struct {
    int8_t group[2 * MOST_CHARGE + 1]; /* by charge, or -1 */
    int8_t size[GROUPS], states[GROUPS][BLOCK];
    int8_t offset[3][DOT]; /* of a state's slot from its set's first, by how that set is stored */
} Dot;

SHARED(Space,
    int64_t fermions, depth, total_charge, halved, width, count, buckets;
    const int32_t *cost, *charge, *is_probe, *dot_charge;
    const uint64_t *code;
    int16_t *members; /* count x width, padded with -1 */
    int32_t *price, *first;
    Bucket *table;
);

typedef struct { uint64_t key, mirror; int32_t price, charge; } Set;

/* A space that is not halved stores every set: its mirror key is the largest there is. */
static inline Set empty_set(const Space *s) {
    return (Set){0, s->halved ? 0 : UINT64_MAX, 0, (int32_t)-s->total_charge};
}

static inline Set toggled(const Space *s, Set set, int f, int sign) {
    uint64_t mirror = s->halved ? set.mirror ^ s->code[f ^ 1] : set.mirror;
    return (Set){set.key ^ s->code[f], mirror, set.price + sign * s->cost[f],
                 set.charge + sign * s->charge[f]};
}

static inline Set set_of(const Space *s, const int16_t *members, int *size) {
    Set set = empty_set(s);
    for (*size = 0; *size < s->width && members[*size] >= 0; ++*size)
        set = toggled(s, set, members[*size], 1);
    return set;
}

static inline int storage(Set set) { return (set.key > set.mirror) + 2 * (set.key == set.mirror); }

/* `first` is negative if neither the set nor its image is in the table. */
static inline Bucket *bucket_of(const Space *s, Set set) {
    uint64_t key = set.key < set.mirror ? set.key : set.mirror, at = key & (s->buckets - 1);
    while (s->table[at].key != key && s->table[at].first >= 0) at = (at + 1) & (s->buckets - 1);
    return s->table + at;
}

static inline int dot_mirror(int d) { return (d & 5) << 1 | (d >> 1 & 5); }

/* A set that is its own image keeps one of each pair of dot states. */
static inline int is_stored(Set set, int d) { return set.key != set.mirror || d <= dot_mirror(d); }

/* That of the dot states which go with this set, or -1. */
static inline int group_of(const Dot *dot, Set set) {
    return abs(set.charge) <= MOST_CHARGE ? dot->group[MOST_CHARGE - set.charge] : -1;
}

/* Of the amplitude of dot state d in this slot, for a set with so many unpaired fermions,
 * times -1 to the power `parity`. */
static inline double sign_of(int32_t slot, int unpaired, int d, int parity) {
    static const double signs[] = {1, -1};
    int lone = (d ^ d >> 1) & 5;
    return signs[(parity ^ (slot & (unpaired + (lone & 1) + (lone >> 2)) >> 1)) & 1];
}

static inline Dot dot_of(const Space *s) {
    Dot dot = {{0}, {0}, {{0}}, {{0}}};
    int groups = 0, kept[GROUPS] = {0};
    memset(dot.group, -1, sizeof dot.group);
    for (int d = 0; d < DOT; d++) {
        int8_t *group = dot.group + MOST_CHARGE + s->dot_charge[d];
        if (*group < 0) *group = groups++;
        int image = dot_mirror(d), rank = dot.size[*group]++;
        dot.states[*group][rank] = d;
        dot.offset[ITSELF][d] = 2 * rank;
        dot.offset[ITS_IMAGE][image] = 2 * rank + 1;
        dot.offset[OWN_IMAGE][d] = d <= image ? 2 * kept[*group]++ : dot.offset[OWN_IMAGE][image] + 1;
    }
    return dot;
}
