/* Threshold-free cluster enhancement, as the exact integral of stats/corrected/enhancement.py.
 *
 * The voxels of one sign are added from the highest down, and union-find keeps their clusters.
 * Between two events a cluster's size is fixed, so each of its voxels gains size^E times the fall
 * in h^3 / 3. All of them gain alike. So for the maximum alone, a cluster keeps only the best
 * integral among its voxels. For the whole map, each event is noted as a step of a tree.
 *
 * Most voxels lie low, where all that they touch is one main cluster. Two bits for each cell say
 * whether it has been added and is known to be in that cluster, so those voxels look up nothing.
 */
#include <math.h>
#include <string.h>

#include "vectors.h"

/* `Neighbourhood` in tfce.py has the same fields. It is either a lattice or a graph. */
typedef struct {
    int64_t variables;
    int64_t cells;       /* of the lattice with a border all round, or else the variables */
    double extent_power; /* E */
    /* A lattice, in which a cell touches 26 others. Its rows are multiples of 4 cells long. */
    const int32_t *cell_of; /* [variables] */
    int64_t row, slice;     /* the steps between neighbouring cells */
    /* A graph, in SciPy's CSR form. */
    const int32_t *starts, *neighbours;
} Neighbourhood;

typedef struct {
    int32_t parent, size;
    int32_t latest; /* the rank of the voxel that joined it last */
    double cube;    /* h^3 / 3 of that voxel */
    double best;    /* the largest integral among its voxels, down to that height */
} Cluster;

/* For the voxel of each rank: the next to join its cluster, and what it gains until then. */
typedef struct {
    double gain;
    int64_t next;
} Step;

enum { ABSENT = 0, IN_MAIN = 1, IN_ANY = 2 };
enum { NONE = -1, SMALLEST_MAIN = 256, DIGIT_BITS = 11, DIGITS = 3 };

typedef struct {
    const Neighbourhood *around;
    uint8_t *states; /* [cells / 4] */
    int32_t *labels; /* [cells]: a cluster that the cell was put in, which may have been absorbed */
    Cluster *clusters;
    int32_t n_clusters, main;
    Step *steps;  /* NULL if only the maximum is wanted */
    int32_t rank; /* of the voxel that is being added */
    double cube;  /* and its h^3 / 3 */
    int64_t offsets[27]; /* from a cell of a lattice to those around it */
} Forest;

/* Sorting. An entry has a voxel's cell in its low half, and in its high half the inverted bits of
 * its value. In rising order, the negative values come first, and each sign falls in size. */

static float size_of(uint64_t entry) {
    uint32_t bits = ~(uint32_t)(entry >> 32) & 0x7fffffff;
    float size;
    memcpy(&size, &bits, sizeof size);
    return size;
}

static uint32_t digit_of(uint64_t entry, int digit) {
    return (uint32_t)(entry >> (32 + DIGIT_BITS * digit)) & ((1 << DIGIT_BITS) - 1);
}

/* Lists the voxels that are not 0 in `sorted`, by a radix sort, and returns how many there are. */
static int64_t sort_voxels(const Neighbourhood *around, const float *t, uint64_t *spare,
                           uint64_t *sorted) {
    uint32_t starts[DIGITS][1 << DIGIT_BITS] = {{0}};
    int64_t count = 0;
    for (int64_t variable = 0; variable < around->variables; variable++) {
        if (!(fabsf(t[variable]) > 0)) continue;
        uint32_t bits;
        memcpy(&bits, t + variable, sizeof bits);
        int64_t cell = around->cell_of ? around->cell_of[variable] : variable;
        uint64_t entry = spare[count++] = (uint64_t)~bits << 32 | (uint64_t)cell;
        UNROLLED for (int digit = 0; digit < DIGITS; digit++)
            starts[digit][digit_of(entry, digit)]++;
    }
    for (int digit = 0; digit < DIGITS; digit++) {
        uint32_t before = 0;
        for (int value = 0; value < 1 << DIGIT_BITS; value++) {
            uint32_t with_value = starts[digit][value];
            starts[digit][value] = before;
            before += with_value;
        }
        const uint64_t *from = digit % 2 ? sorted : spare;
        uint64_t *to = digit % 2 ? spare : sorted;
        for (int64_t at = 0; at < count; at++)
            to[starts[digit][digit_of(from[at], digit)]++] = from[at];
    }
    return count;
}

/* The cells' states. */

static size_t state_bytes(const Neighbourhood *around) { return (size_t)around->cells / 4 + 2; }

static inline unsigned state_of(const Forest *forest, uint64_t cell) {
    return forest->states[cell / 4] >> cell % 4 * 2 & 3;
}

static inline void set_state(Forest *forest, uint64_t cell, unsigned state) {
    unsigned others = forest->states[cell / 4] & ~(3u << cell % 4 * 2);
    forest->states[cell / 4] = (uint8_t)(others | state << cell % 4 * 2);
}

/* Makes another cluster the main one. It is twice as large as the last, so this is rare. */
static void make_main(Forest *forest, int32_t cluster) {
    uint8_t *states = forest->states;
    size_t bytes = state_bytes(forest->around);
    for (size_t at = 0; at < bytes; at++) /* IN_MAIN becomes IN_ANY */
        states[at] = (uint8_t)((states[at] & 0xaa) | (states[at] & 0x55) << 1);
    forest->main = cluster;
}

/* Clusters. */

static inline int32_t root_of(Cluster *clusters, int32_t cluster) {
    while (clusters[cluster].parent != cluster) {
        clusters[cluster].parent = clusters[clusters[cluster].parent].parent;
        cluster = clusters[cluster].parent;
    }
    return cluster;
}

/* Integrates a cluster down to the voxel that is being added. */
static inline void integrate(Forest *forest, Cluster *cluster) {
    double power = forest->around->extent_power;
    double size = cluster->size;
    double extent = power == 0.5 ? sqrt(size) : power == 1 ? size : pow(size, power);
    double gain = extent * (cluster->cube - forest->cube);
    cluster->best += gain;
    cluster->cube = forest->cube;
    if (forest->steps) forest->steps[cluster->latest] = (Step){gain, forest->rank};
}

/* Joins a root to the cluster that the new voxel is in so far, and returns the root of both. */
static inline int32_t join(Forest *forest, int32_t so_far, int32_t touched) {
    if (touched == so_far) return so_far;
    Cluster *clusters = forest->clusters;
    integrate(forest, clusters + touched);
    if (so_far == NONE) return touched;

    int32_t kept = clusters[touched].size > clusters[so_far].size ? touched : so_far;
    int32_t absorbed = kept == touched ? so_far : touched;
    clusters[absorbed].parent = kept;
    clusters[kept].size += clusters[absorbed].size;
    if (clusters[absorbed].best > clusters[kept].best)
        clusters[kept].best = clusters[absorbed].best;
    if (absorbed == forest->main) forest->main = kept;
    return kept;
}

static inline int32_t join_cell(Forest *forest, int32_t so_far, uint64_t cell) {
    int32_t touched = root_of(forest->clusters, forest->labels[cell]);
    if (touched == forest->main) set_state(forest, cell, IN_MAIN);
    return join(forest, so_far, touched);
}

/* Joins the clusters that a cell of a lattice touches. Returns their root, or NONE. */
static inline int32_t join_in_lattice(Forest *forest, uint64_t cell) {
    /* Two bits for each of the 27 cells around it. Its nine rows start alike within a byte. */
    const unsigned shift = (cell - 1) % 4 * 2;
    uint64_t near = 0;
    UNROLLED for (int row = 0; row < 9; row++) {
        const uint8_t *bytes = forest->states + (cell + (uint64_t)forest->offsets[3 * row]) / 4;
        near |= (uint64_t)((unsigned)(bytes[0] | bytes[1] << 8) >> shift & 0x3f) << 6 * row;
    }
    const uint64_t in_main = 0x5555555555555555u;
    int32_t root = near & in_main ? join(forest, NONE, forest->main) : NONE;
    for (near &= ~in_main; near; near &= near - 1) {
        int64_t offset = forest->offsets[__builtin_ctzll(near) / 2];
        root = join_cell(forest, root, cell + (uint64_t)offset);
    }
    return root;
}

static inline int32_t join_in_graph(Forest *forest, uint64_t node) {
    const Neighbourhood *graph = forest->around;
    int32_t root = NONE;
    for (int32_t edge = graph->starts[node]; edge < graph->starts[node + 1]; edge++) {
        uint64_t neighbour = (uint64_t)graph->neighbours[edge];
        unsigned state = state_of(forest, neighbour);
        if (state == IN_MAIN) root = join(forest, root, forest->main);
        if (state == IN_ANY) root = join_cell(forest, root, neighbour);
    }
    return root;
}

static inline void add_voxel(Forest *forest, uint64_t cell) {
    Cluster *clusters = forest->clusters;
    int32_t root =
        forest->around->cell_of ? join_in_lattice(forest, cell) : join_in_graph(forest, cell);
    if (root == NONE) {
        root = forest->n_clusters++;
        clusters[root] = (Cluster){.parent = root, .cube = forest->cube};
    }
    clusters[root].size++;
    clusters[root].latest = forest->rank;
    if (root != forest->main) {
        int32_t to_beat = forest->main == NONE ? SMALLEST_MAIN : clusters[forest->main].size;
        if (clusters[root].size / 2 >= to_beat) make_main(forest, root);
    }
    forest->labels[cell] = root;
    set_state(forest, cell, root == forest->main ? IN_MAIN : IN_ANY);
}

/* Enhances the sorted voxels of one sign, and returns their largest value. */
static double enhance_one_sign(Forest *forest, const uint64_t *sorted, int64_t count, float *map) {
    memset(forest->states, ABSENT, state_bytes(forest->around));
    forest->n_clusters = 0;
    forest->main = NONE;
    for (forest->rank = 0; forest->rank < count; forest->rank++) {
        double height = size_of(sorted[forest->rank]);
        forest->cube = height * height * height * (1.0 / 3);
        add_voxel(forest, (uint32_t)sorted[forest->rank]);
    }

    double largest = 0;
    forest->rank = NONE;
    forest->cube = 0;
    for (int32_t at = 0; at < forest->n_clusters; at++) {
        Cluster *cluster = forest->clusters + at;
        if (cluster->parent != at) continue;
        integrate(forest, cluster);
        if (cluster->best > largest) largest = cluster->best;
    }
    /* A voxel gains its own step, and then all that the next one in its cluster does. */
    for (int64_t rank = map ? count - 1 : NONE; rank >= 0; rank--) {
        Step *step = forest->steps + rank;
        if (step->next != NONE) step->gain += forest->steps[step->next].gain;
        map[(uint32_t)sorted[rank]] = (float)step->gain;
    }
    return largest;
}

EXPORTED int64_t tfce_work_bytes(const Neighbourhood *around) {
    size_t per_variable = 2 * sizeof(uint64_t) + sizeof(Step) + sizeof(Cluster);
    return around->variables * (int64_t)per_variable + around->cells * (int64_t)sizeof(int32_t) +
           (int64_t)state_bytes(around);
}

/* Returns the largest enhanced value of a t map [variables]. If there is a `map` [cells], it gets
 * the value of each cell whose t is not 0. */
EXPORTED float enhance(const Neighbourhood *around, const float *t, float *map, void *work) {
    uint64_t *spare = work;
    uint64_t *sorted = spare + around->variables;
    Step *steps = (Step *)(sorted + around->variables);
    Forest forest = {.around = around, .steps = map ? steps : NULL};
    forest.clusters = (Cluster *)(steps + around->variables);
    forest.labels = (int32_t *)(forest.clusters + around->variables);
    forest.states = (uint8_t *)(forest.labels + around->cells);
    int64_t *offset = forest.offsets;
    for (int z = -1; z <= 1; z++)
        for (int y = -1; y <= 1; y++)
            for (int x = -1; x <= 1; x++) *offset++ = z * around->slice + y * around->row + x;

    int64_t count = sort_voxels(around, t, spare, sorted);
    int64_t negative = 0;
    while (negative < count && !(sorted[negative] >> 63)) negative++;
    double of_negative = enhance_one_sign(&forest, sorted, negative, map);
    double of_positive = enhance_one_sign(&forest, sorted + negative, count - negative, map);
    return (float)fmax(of_negative, of_positive);
}
