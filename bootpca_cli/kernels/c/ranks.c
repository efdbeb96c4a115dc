/* Order statistics and ranks of exact draws, found from rough ones without a sort.
 *
 * Let every rough draw be within M of its exact one. Then the r-th smallest rough draw, R, is
 * within M of the r-th smallest exact one too. A draw whose rough value is under R - 2 M is exactly
 * under R - M, and so surely below that order statistic; likewise above. So the draws below a
 * window of R - 2 M to R + 2 M are only counted, and the few inside it are computed exactly.
 *
 * The voxels are taken a group at a time, which is as many as a vector has lanes.
 */
#include <math.h>
#include <string.h>

#include "draws.h"

/* Bisection stops at this step. One more would cost more than the exact draws that it saves. */
enum { FINEST_STEP = 8, PREFETCHED_DRAWS = 4 };

/* The rough values whose draws are computed exactly. Both ends are included. */
typedef struct {
    Shorts lowest, highest;
} Window;

typedef struct {
    uint32_t draw, lanes;
} Hit;

/* What lies in a group's window, and below it. */
typedef struct {
    Counts below;
    int64_t inside[SHORT_LANES];
    double *values;  /* [inside][SHORT_LANES]: the exact draws */
    uint16_t *which; /* [inside][SHORT_LANES]: their numbers */
    double *of_lane; /* [count]: room to reorder one lane's values */
    Hit *hits;       /* [count]: the draws that are inside for any lane */
} Gathered;

EXPORTED int64_t ranks_work_bytes(int64_t count) {
    size_t per_lane = sizeof(double) + sizeof(uint16_t);
    return count * (int64_t)(sizeof(Hit) + sizeof(double) + SHORT_LANES * per_lane);
}

static Gathered gathered_in(void *work, int64_t count) {
    Gathered gathered = {.hits = work};
    gathered.of_lane = (double *)(gathered.hits + count);
    gathered.values = gathered.of_lane + count;
    gathered.which = (uint16_t *)(gathered.values + count * SHORT_LANES);
    return gathered;
}

/* Step 1, for draws that are given: their lengths, and their rough values. */

static inline double given_draw(const Draws *draws, int is_single, int64_t at) {
    return is_single ? draws->singles[at] : draws->doubles[at];
}

/* It is inlined once for each type of draws, so that the compiler can vectorise both. */
__attribute__((always_inline)) static inline void round_given(const Draws draws, int is_single) {
    double *restrict length = draws.length;
    double *restrict scale = draws.scale;
    for (int64_t draw = 0; draw < draws.count; draw++) {
        for (int64_t voxel = 0; voxel < draws.voxels; voxel++) {
            double value = given_draw(&draws, is_single, draw * draws.voxels + voxel);
            length[voxel] += value * value;
        }
    }
    const double shortest = 1e-140; /* the square of anything shorter has lost digits */
    for (int64_t voxel = 0; voxel < draws.voxels; voxel++) {
        length[voxel] = sqrt(length[voxel]);
        scale[voxel] = length[voxel] > shortest ? ROUGH_RANGE / length[voxel] : 0;
    }
    for (int64_t first = 0; first < draws.voxels; first += SHORT_LANES) {
        const int64_t lanes = smaller(draws.voxels - first, SHORT_LANES);
        int16_t *restrict rough = (int16_t *)draws.rough + first * draws.count;
        for (int64_t draw = 0; draw < draws.count; draw++, rough += SHORT_LANES) {
            const int64_t row = draw * draws.voxels + first;
            if (lanes < SHORT_LANES) memset(rough, 0, sizeof(Shorts));
            for (int64_t at = 0; at < lanes; at++)
                rough[at] = (int16_t)(given_draw(&draws, is_single, row + at) * scale[first + at]);
        }
    }
}

/* Fills in `length`, which must be 0, `scale` and `rough`, for finite draws. The margin is 2. */
EXPORTED void round_draws(const Draws *draws) {
    if (draws->singles)
        round_given(*draws, 1);
    else
        round_given(*draws, 0);
}

/* Step 2: a window of rough values. */

static Counts count_under(const Shorts *rough, int64_t count, Shorts limit) {
    Counts counts[4] = {{0}}; /* several, so that no addition waits for the last one */
    int64_t draw = 0;
    for (; draw + 4 <= count; draw += 4)
        UNROLLED for (int part = 0; part < 4; part++)
            counts[part] = counted(counts[part], rough[draw + part], limit);
    for (; draw < count; draw++) counts[0] = counted(counts[0], rough[draw], limit);
    return counts[0] + counts[1] + counts[2] + counts[3];
}

static Shorts largest_under(const Shorts *rough, int64_t count, Shorts limit) {
    /* Less the limit, and wrapped round, the values under it are the largest of all. */
    uint16_t largest[SHORT_LANES] = {0};
    for (int64_t draw = 0; draw < count; draw++) {
        uint16_t wrapped[SHORT_LANES];
        *(Counts *)wrapped = (Counts)rough[draw] - (Counts)limit;
        for (int lane = 0; lane < SHORT_LANES; lane++)
            largest[lane] = wrapped[lane] > largest[lane] ? wrapped[lane] : largest[lane];
    }
    return (Shorts)(*(Counts *)largest + (Counts)limit);
}

/* Returns the window for the order statistics `rank` and `rank` + 1, counted from 0. */
static Window window_of_ranks(const Draws *draws, const Shorts *rough, Counts rank) {
    /* The later of the two rough draws lies from `start` to just under `start` + `step`. */
    Shorts start = (Shorts){0} + INT16_MIN;
    Counts under_start = {0};
    for (uint16_t step = 1 << 15; step >= FINEST_STEP; step /= 2) {
        Shorts middle = (Shorts)((Counts)start + step);
        Counts under_middle = count_under(rough, draws->count, middle);
        Shorts in_upper_half = under_middle <= rank + 1;
        start = choose(in_upper_half, middle, start);
        under_start = (Counts)choose(in_upper_half, (Shorts)under_middle, (Shorts)under_start);
    }
    /* The earlier one is in the same step, or else it is the last before it. */
    Shorts earlier = choose(under_start > rank, largest_under(rough, draws->count, start), start);
    int16_t reach = (int16_t)(2 * draws->margin);
    return (Window){earlier - reach, start + (int16_t)(FINEST_STEP - 1 + reach)};
}

/* Returns the window of the draws that may be within each voxel's tolerance of its value. */
static Window window_of_values(const Draws *draws, int64_t first, const double *values,
                               const double *tolerances) {
    Window window = {{0}, {0}};
    for (int lane = 0; lane < smaller(draws->voxels - first, SHORT_LANES); lane++) {
        int64_t voxel = first + lane;
        double centre = values[voxel] * draws->scale[voxel];
        double reach = tolerances[voxel] * draws->scale[voxel] + (double)draws->margin + 1;
        window.lowest[lane] = (int16_t)fmin(fmax(centre - reach, INT16_MIN), INT16_MAX);
        window.highest[lane] = (int16_t)fmin(fmax(centre + reach, INT16_MIN), INT16_MAX);
    }
    return window;
}

/* Step 3: the exact draws inside a window. */

static void prefetch_basis(const Draws *draws, int64_t draw) {
    const float *row = draws->basis + draw * draws->width;
    for (int64_t at = 0; at < draws->width; at += CACHE_LINE / 4) __builtin_prefetch(row + at);
}

/* Gathers for the group that starts at voxel `first`. A voxel with no spread has nothing inside. */
static void gather(const Draws *draws, int64_t first, Window window, Gathered *gathered) {
    const Shorts *rough = draws->rough + first / SHORT_LANES * draws->count;
    uint32_t varying = 0;
    for (int lane = 0; lane < SHORT_LANES; lane++) {
        varying |= (uint32_t)(draws->scale[first + lane] > 0) << lane;
        gathered->inside[lane] = 0;
    }

    Hit *hits = gathered->hits;
    int64_t n_hits = 0;
    Counts below = {0};
    for (int64_t draw = 0; draw < draws->count; draw++) {
        uint32_t lanes = lanes_within(rough[draw], window.lowest, window.highest) & varying;
        hits[n_hits] = (Hit){(uint32_t)draw, lanes};
        n_hits += lanes != 0; /* a branch here could not be predicted */
        below = counted(below, rough[draw], window.lowest);
    }
    gathered->below = below;

    for (int64_t hit = 0; hit < n_hits; hit++) {
        if (draws->basis && hit + PREFETCHED_DRAWS < n_hits)
            prefetch_basis(draws, hits[hit + PREFETCHED_DRAWS].draw);
        for (uint32_t lanes = hits[hit].lanes; lanes; lanes &= lanes - 1) {
            int lane = __builtin_ctz(lanes);
            int64_t slot = gathered->inside[lane]++ * SHORT_LANES + lane;
            gathered->values[slot] = exact_draw(draws, hits[hit].draw, first + lane);
            gathered->which[slot] = (uint16_t)hits[hit].draw;
        }
    }
}

/* Step 4: the answer, from those few. */

/* Puts the value of that rank in its place, with none smaller after it (Hoare's selection). */
static void partition_at(double *values, int64_t count, int64_t rank) {
    int64_t first = 0;
    int64_t last = count - 1;
    while (first < last) {
        double pivot = values[rank];
        int64_t left = first;
        int64_t right = last;
        while (left <= right) {
            while (values[left] < pivot) left++;
            while (pivot < values[right]) right--;
            if (left > right) break;
            double swapped = values[left];
            values[left++] = values[right];
            values[right--] = swapped;
        }
        if (right < rank) first = left;
        if (rank < left) last = right;
    }
}

/* Returns what lies at `position` in one lane's sorted values, by linear interpolation. */
static double interpolated(const Gathered *gathered, int lane, int64_t rank, double position) {
    double *values = gathered->of_lane;
    int64_t count = gathered->inside[lane];
    if (count == 0) return 0;
    for (int64_t at = 0; at < count; at++) values[at] = gathered->values[at * SHORT_LANES + lane];
    int64_t among_these = rank - gathered->below[lane];
    partition_at(values, count, among_these);
    double lower = values[among_these];
    double upper = values[among_these + 1];
    for (int64_t at = among_these + 2; at < count; at++)
        upper = values[at] < upper ? values[at] : upper;
    return lower + (position - (double)rank) * (upper - lower);
}

/* Replaces each of the probabilities [rows][voxels], from 0 to 1, by that voxel's quantile. */
EXPORTED void find_quantiles(const Draws *draws, double *probabilities, int64_t rows, void *work) {
    Gathered gathered = gathered_in(work, draws->count);
    for (int64_t first = 0; first < draws->voxels; first += SHORT_LANES) {
        const Shorts *rough = draws->rough + first / SHORT_LANES * draws->count;
        const int64_t lanes = smaller(draws->voxels - first, SHORT_LANES);
        for (int64_t row = 0; row < rows; row++) {
            double *wanted = probabilities + row * draws->voxels + first;
            Counts rank = {0};
            for (int lane = 0; lane < lanes; lane++) {
                wanted[lane] = fmin(fmax(wanted[lane], 0), 1) * (double)(draws->count - 1);
                rank[lane] = (uint16_t)smaller((int64_t)wanted[lane], draws->count - 2);
            }
            gather(draws, first, window_of_ranks(draws, rough, rank), &gathered);
            for (int lane = 0; lane < lanes; lane++)
                wanted[lane] = interpolated(&gathered, lane, rank[lane], wanted[lane]);
        }
    }
}

/* Places each voxel's value among its draws. `placing` [3][voxels] gets the count of draws that
 * are more than the tolerance below it, the count within the tolerance, and one of those. */
EXPORTED void place_values(const Draws *draws, const double *values, const double *tolerances,
                           int64_t *placing, void *work) {
    Gathered gathered = gathered_in(work, draws->count);
    for (int64_t first = 0; first < draws->voxels; first += SHORT_LANES) {
        gather(draws, first, window_of_values(draws, first, values, tolerances), &gathered);
        for (int lane = 0; lane < smaller(draws->voxels - first, SHORT_LANES); lane++) {
            int64_t voxel = first + lane;
            int64_t below = gathered.below[lane];
            int64_t close = 0;
            int64_t close_draw = 0;
            for (int64_t at = 0; at < gathered.inside[lane]; at++) {
                double offset = gathered.values[at * SHORT_LANES + lane] - values[voxel];
                below += offset < -tolerances[voxel];
                if (fabs(offset) > tolerances[voxel]) continue;
                close++;
                close_draw = gathered.which[at * SHORT_LANES + lane];
            }
            if (draws->scale[voxel] == 0) { /* every draw is 0 */
                below = values[voxel] > tolerances[voxel] ? draws->count : 0;
                close = fabs(values[voxel]) <= tolerances[voxel] ? draws->count : 0;
            }
            placing[voxel] = below;
            placing[draws->voxels + voxel] = close;
            placing[2 * draws->voxels + voxel] = close_draw;
        }
    }
}
