/* Lists and numbers the states of one depth. */
#include "space.h"

/* Fills the dot's hash table with its groups from 1 on. */
int64_t modes_group(Dot *dot) {
    memset(dot->lookup, -1, dot->places * sizeof *dot->lookup);
    for (int32_t group = 1; group < dot->groups; group++)
        *place_of(dot, dot->wanted[group]) = group;
    return 0;
}

static void descend(Space *s, Set set, int16_t *path, int size, int probes) {
    if (set.key <= set.mirror && group_of(s->dot, set) >= 0) {
        if (s->members) {
            int16_t *members = s->members + s->count * s->width;
            memset(members, -1, s->width * sizeof *members);
            memcpy(members, path, size * sizeof *members);
            s->price[s->count] = set.price;
        }
        s->count++;
    }
    for (int f = size ? path[size - 1] + 1 : 0; f < s->fermions; f++) {
        if (set.price + s->cost[f] > s->depth) break;
        if (probes + s->is_probe[f] > 1) continue;
        path[size] = (int16_t)f;
        descend(s, toggled(s, set, f, 1), path, size + 1, probes + s->is_probe[f]);
    }
}

/* Counts the sets within the depth, and lists them if there is a place for that. */
int64_t modes_list(Space *s) {
    int16_t path[WIDEST] = {0};
    s->count = 0;
    descend(s, empty_set(s), path, 0, 0);
    return s->count;
}

/* For each of `depths`, the number of sets of any charge that cost exactly so much. `counts` has
 * a row for the sets without a probe and one for those with one, and starts with the empty set. */
int64_t modes_count(int64_t fermions, const int32_t *cost, const int32_t *is_probe, int64_t depths,
                    double *counts) {
    for (int probes = 0; probes < 2; probes++)
        for (int f = 0; f < fermions; f++)
            for (int64_t d = depths - 1; is_probe[f] == probes && d >= cost[f]; d--)
                counts[probes * depths + d] += counts[d - cost[f]];
    return 0;
}

/* Numbers the states, and fills the hash table. Returns their number. */
int64_t modes_index(Space *s) {
    memset(s->table, -1, s->buckets * sizeof *s->table);
    s->first[0] = 0;
    for (int64_t c = 0; c < s->count; c++) {
        const int16_t *members = s->members + c * s->width;
        int size;
        Set set = set_of(s, members, &size);
        int unpaired = size, last = s->dot->start[group_of(s->dot, set) + 1] - 1;
        for (int i = 1; i < size; i++) unpaired -= 2 * ((members[i] ^ 1) == members[i - 1]);
        *bucket_of(s, set) = (Bucket){set.key, s->first[c], (unpaired + 1) >> 1 & 1};
        s->first[c + 1] = s->first[c] + offset_of(s->dot, storage(set), last) / 2 + 1;
    }
    return s->first[s->count];
}

/* The slots and signs of the states of the empty set, and then of each single fermion that the
 * space has. Returns their number. */
int64_t modes_locate(const Space *s, int64_t *slots, double *signs) {
    int64_t count = 0;
    for (int f = -1; f < s->fermions && (f < 0 || s->cost[f] <= s->depth); f++) {
        Set set = f < 0 ? empty_set(s) : toggled(s, empty_set(s), f, 1);
        const int group = group_of(s->dot, set);
        if (group < 0) continue;
        const Bucket *bucket = bucket_of(s, set);
        for (int d = s->dot->start[group]; d < s->dot->start[group + 1]; d++, count++) {
            slots[count] = 2 * bucket->first + offset_of(s->dot, storage(set), d);
            signs[count] = storage(set) == ITS_IMAGE && bucket->is_odd ? -1 : 1;
        }
    }
    return count;
}
