/* The sets of fermions, and where their states are stored. */
#include "kernel.h"

#define WIDEST 40                    /* members of a set */
#define DIGITS 0x7f7f7f7f7f7f7f7fULL /* each byte of a charge counts modulo 128 */
#define MIXER 0x9E3779B97F4A7C15ULL  /* spreads a key over the high bits of a product */

/* A set that is stored: its first state, and the sign of its mirror image. */
typedef struct { uint64_t key; int32_t first, is_odd; } Bucket;

/* Of a set and its mirror image, the one with the smaller key is stored. */
enum { ITSELF, ITS_IMAGE, OWN_IMAGE, STORAGES };

/* The dot's states, as `DotStates` in layout.py describes them. */
SHARED(Dot,
    int64_t states, groups, places;
    const uint64_t *wanted; /* for each group, the charge of the sets that it goes with */
    const int32_t *start;   /* of each group, and the end of the last */
    const int32_t *offset;  /* STORAGES x states: of a state's slot from its set's first */
    int32_t *lookup;        /* a hash table of the groups by `wanted`, with so many `places` */
);

SHARED(Space,
    const Dot *dot;
    int64_t fermions, depth, empty_charge, halved, width, count, buckets;
    const int32_t *cost, *is_probe;
    const uint64_t *charge, *code;
    int16_t *members; /* count x width, padded with -1 */
    int32_t *price, *first;
    Bucket *table;
);

typedef struct { uint64_t key, mirror, charge; int32_t price; } Set;

/* A space that is not halved stores every set: its mirror key is the largest there is. */
static inline Set empty_set(const Space *s) {
    return (Set){0, s->halved ? 0 : UINT64_MAX, (uint64_t)s->empty_charge, 0};
}

/* A fermion's partner has the opposite charge. */
static inline Set toggled(const Space *s, Set set, int f, int sign) {
    uint64_t mirror = s->halved ? set.mirror ^ s->code[f ^ 1] : set.mirror;
    return (Set){set.key ^ s->code[f], mirror, (set.charge + s->charge[f ^ (sign < 0)]) & DIGITS,
                 set.price + sign * s->cost[f]};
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

/* The place in `lookup` that has the group for this charge, or -1 if there is no such group. */
static inline int32_t *place_of(const Dot *dot, uint64_t charge) {
    uint64_t at = ((charge ^ charge >> 28) * MIXER >> 40) & (dot->places - 1);
    while (dot->lookup[at] >= 0 && dot->wanted[dot->lookup[at]] != charge)
        at = (at + 1) & (dot->places - 1);
    return dot->lookup + at;
}

/* That of the dot's states which go with this set, or -1. Group 0 is for the empty set alone. */
static inline int group_of(const Dot *dot, Set set) {
    return set.key || set.charge ? *place_of(dot, set.charge) : 0;
}

static inline int32_t offset_of(const Dot *dot, int stored_as, int d) {
    return dot->offset[stored_as * dot->states + d];
}
