/* Products of a matrix of weights with many voxels, in 16-bit integers and with a strict bound.
 *
 * A processor multiplies twice as many 16-bit integers as floats in a cycle. Let a be a row of the
 * weights and y a voxel, scaled so that |a| <= 64,000 and |y| = VOXEL_LENGTH, and let A = a + e and
 * Y = y + f be their nearest integers. By Cauchy and Schwarz, A.Y fits 32 bits, and
 *
 *     |A.Y - a.y|  =  |A.f + e.y|  <=  |A| |f| + |e| |y|,   with |f| <= sqrt(length) / 2.
 *
 * That is the same for every voxel, and rounded.py works it out. It is small beside the spread of
 * a.y over the rows, so the rough products settle nearly every comparison.
 *
 * Voxels are taken a block at a time, whose sums for ROWS rows of weights just fill the registers.
 */
#include <math.h>
#include <string.h>

#include "draws.h"

#if HAS_PRODUCTS

enum {
    ROWS = 6,
    VECTORS = VECTOR_BYTES == 64 ? 4 : 2,
    BLOCK = VECTORS * LANES,
    PREFETCHED_WEIGHTS = 256,
};
#define VOXEL_LENGTH 32700.0

/* `RoundedWeights` in rounded.py has the same fields. Rows are padded to a multiple of ROWS. */
typedef struct {
    int64_t count;        /* of rows */
    int64_t pairs;        /* half of a row's length, rounded up */
    int64_t width;        /* a row's length, rounded up to a multiple of 16 */
    double scale;         /* from the exact weights to the integers */
    double bound;         /* on the error of an integer product */
    const float *exact;   /* [count][width] */
    const int32_t *whole; /* [count / ROWS][pairs][ROWS]: two neighbouring integers in each */
} Weights;

/* A tile has a row for each image, and these rows lie `stride` values apart. */
typedef struct {
    int64_t images, voxels, stride;
    const float *values;
} Tile;

/* One value for each voxel of a block. */
typedef union {
    Floats vectors[VECTORS];
    float lanes[BLOCK];
} BlockRow;

typedef struct {
    Ints vectors[VECTORS];
} IntegerRow;

/* Copies the block that starts at voxel `first`, with zeros for voxels past the tile's end. */
static void load_block(const Tile *tile, int64_t first, BlockRow *block) {
    const int64_t remaining = tile->voxels - first;
    for (int64_t image = 0; image < tile->images; image++) {
        const float *values = tile->values + image * tile->stride + first;
        if (remaining >= BLOCK) {
            memcpy(block + image, values, sizeof(BlockRow));
        } else {
            memset(block + image, 0, sizeof(BlockRow));
            memcpy(block + image, values, (size_t)remaining * sizeof(float));
        }
    }
}

/* Finds each voxel's length in double precision, in which no square of a float is out of range. */
static void measure(const BlockRow *restrict block, int64_t rows, double *restrict lengths) {
    double squares[BLOCK] = {0};
    for (int64_t row = 0; row < rows; row++)
        for (int lane = 0; lane < BLOCK; lane++)
            squares[lane] += (double)block[row].lanes[lane] * block[row].lanes[lane];
    for (int lane = 0; lane < BLOCK; lane++) lengths[lane] = sqrt(squares[lane]);
}

/* Scales each voxel to VOXEL_LENGTH, rounds it, and puts each two rows in one. Returns the scales,
 * which are 0 for a voxel so short that its scale would not fit a float. */
static BlockRow round_block(const BlockRow *block, int64_t pairs, const double *lengths,
                            IntegerRow *rounded) {
    BlockRow scales;
    for (int lane = 0; lane < BLOCK; lane++)
        scales.lanes[lane] = lengths[lane] > 1e-30 ? (float)(VOXEL_LENGTH / lengths[lane]) : 0;
    typedef VECTOR_OF(uint32_t) Bits;
    for (int64_t pair = 0; pair < pairs; pair++) {
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            Bits even = (Bits)nearest_integers(block[2 * pair].vectors[v] * scales.vectors[v]);
            Bits odd = (Bits)nearest_integers(block[2 * pair + 1].vectors[v] * scales.vectors[v]);
            rounded[pair].vectors[v] = (Ints)((even & 0xffff) | odd << 16);
        }
    }
    return scales;
}

/* Turns the block into a row of `width` values for each voxel. */
static void transpose(const BlockRow *block, int64_t width, float *by_voxel) {
    for (int lane = 0; lane < BLOCK; lane += 4)
        for (int64_t row = 0; row < width; row += 4)
            transpose_square(block[row].lanes + lane, BLOCK, by_voxel + lane * width + row, width);
}

/* Multiplies the ROWS rows of weights from `first` on with a rounded block. It is not inlined,
 * since the sums need nearly every register. */
__attribute__((noinline)) static void multiply(const Weights *weights, int64_t first,
                                               const IntegerRow *block, IntegerRow *products) {
    const int32_t *whole = weights->whole + first * weights->pairs;
    Ints sums[ROWS][VECTORS];
    UNROLLED for (int row = 0; row < ROWS; row++)
        UNROLLED for (int v = 0; v < VECTORS; v++) sums[row][v] = (Ints){0};

    for (int64_t pair = 0; pair < weights->pairs; pair++, whole += ROWS) {
        __builtin_prefetch(whole + PREFETCHED_WEIGHTS);
        Ints voxels[VECTORS];
        UNROLLED for (int v = 0; v < VECTORS; v++) voxels[v] = block[pair].vectors[v];
        UNROLLED for (int row = 0; row < ROWS; row++) {
            Ints weight = (Ints){0} + whole[row];
            UNROLLED for (int v = 0; v < VECTORS; v++)
                sums[row][v] = add_products(sums[row][v], voxels[v], weight);
        }
    }
    UNROLLED for (int row = 0; row < ROWS; row++)
        UNROLLED for (int v = 0; v < VECTORS; v++) products[row].vectors[v] = sums[row][v];
}

/* The bootstrap's draws.
 *
 * A voxel x has the draws W x, for the replicates' weights W = Q R, where Q has orthonormal columns
 * and R is triangular. With y = R x they are Q y, whose length is that of y. So y gives the SE
 * exactly, and the bound above is small beside the SE, however steep the data's spectrum is.
 */

/* Computes y = R x in floats. `factor` is [rows / ROWS][images][ROWS]. */
__attribute__((noinline)) static void whiten(const float *factor, int64_t rows, int64_t images,
                                             const BlockRow *block, BlockRow *whitened) {
    for (int64_t first = 0; first < rows; first += ROWS) {
        Floats sums[ROWS][VECTORS];
        UNROLLED for (int row = 0; row < ROWS; row++)
            UNROLLED for (int v = 0; v < VECTORS; v++) sums[row][v] = (Floats){0};

        /* These rows of R are 0 before image `first`. */
        const float *weights = factor + first * images + first * ROWS;
        for (int64_t image = first; image < images; image++, weights += ROWS) {
            __builtin_prefetch(weights + PREFETCHED_WEIGHTS);
            Floats voxels[VECTORS];
            UNROLLED for (int v = 0; v < VECTORS; v++) voxels[v] = block[image].vectors[v];
            UNROLLED for (int row = 0; row < ROWS; row++)
                UNROLLED for (int v = 0; v < VECTORS; v++) sums[row][v] += weights[row] * voxels[v];
        }
        UNROLLED for (int row = 0; row < ROWS; row++)
            UNROLLED for (int v = 0; v < VECTORS; v++)
                whitened[first + row].vectors[v] = sums[row][v];
    }
}

/* Both functions below need so many bytes, which must be 0, for rows of at most this length. */
EXPORTED int64_t products_work_bytes(int64_t length) {
    return 3 * (length + 16 + ROWS) * (int64_t)sizeof(BlockRow);
}

/* Fills in the draws' `rough`, `length`, `scale` and `whitened`. `basis` is Q, and R has `rows`. */
EXPORTED void screen_draws(const Weights *basis, const float *factor, int64_t rows,
                           const Tile *tile, const Draws *draws, void *work) {
    BlockRow *block = work;
    BlockRow *whitened = block + tile->images;
    IntegerRow *rounded = (IntegerRow *)(whitened + basis->width + ROWS);

    for (int64_t first = 0; first < tile->voxels; first += BLOCK) {
        load_block(tile, first, block);
        whiten(factor, rows, tile->images, block, whitened);
        transpose(whitened, basis->width, draws->whitened + first * basis->width);
        measure(whitened, rows, draws->length + first);
        BlockRow scales = round_block(whitened, basis->pairs, draws->length + first, rounded);
        for (int lane = 0; lane < BLOCK; lane++)
            draws->scale[first + lane] = scales.lanes[lane] * basis->scale / 65536;

        Shorts *rough = draws->rough + first / SHORT_LANES * draws->count;
        for (int64_t draw = 0; draw < draws->count; draw += ROWS) {
            IntegerRow products[ROWS];
            multiply(basis, draw, rounded, products);
            for (int row = 0; row < smaller(draws->count - draw, ROWS); row++) {
                const Ints *vectors = products[row].vectors;
                UNROLLED for (int v = 0; v < VECTORS; v += 2)
                    rough[v / 2 * draws->count + draw + row] =
                        high_halves(vectors[v], vectors[v + 1]);
            }
        }
    }
}

/* The maxima of null draws.
 *
 * A draw's statistic at a voxel x is g = a.x, for its row a of the weights. Where those are signs,
 * it may be studentised by a `factor` for each image, as in stats/corrected/flips.py:
 *
 *     g / sqrt(max(|x|^2 + g sum(a factor x), 1))  <=  G / sqrt(max(|x|^2 - G sum|factor x|, 1))
 *
 * for any G >= |g|, such as the integer product plus its bound. A voxel is computed exactly only
 * if this passes the draw's maximum so far, so the result does not depend on the voxels' order.
 */

/* What bounds the statistics at a block's voxels. */
typedef struct {
    BlockRow unit;    /* what an integer product of 1 stands for */
    BlockRow squares; /* |x|^2, or 1 if the statistic is not studentised */
    BlockRow slack;   /* sum|factor x|, or 0 */
} Bounds;

static Bounds bounds_of(const Weights *weights, const float *factor, const BlockRow *block,
                        const double *lengths, const BlockRow *scales) {
    const double rounding = 1e-3; /* more than floats can lose in the steps of a bound */
    Bounds bounds = {0};
    for (int64_t image = 0; factor && image < weights->width; image++) {
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            Floats term = block[image].vectors[v] * (factor[image] * (float)(1 + rounding));
            bounds.slack.vectors[v] += larger_floats(term, -term);
        }
    }
    for (int lane = 0; lane < BLOCK; lane++) {
        double scale = scales->lanes[lane] * weights->scale;
        double squares = factor ? lengths[lane] * lengths[lane] * (1 - rounding) : 1;
        bounds.unit.lanes[lane] = scale > 0 ? (float)((1 + rounding) / scale) : 0;
        bounds.squares.lanes[lane] = (float)squares;
    }
    return bounds;
}

/* Returns a bit for each voxel of the block whose statistic may be above `largest`. */
static inline uint64_t contenders(const Bounds *bounds, const IntegerRow *products, float error,
                                  float largest) {
    uint64_t voxels = 0;
    UNROLLED for (int v = 0; v < VECTORS; v++) {
        Floats product = as_floats(products->vectors[v]);
        Floats most = (larger_floats(product, -product) + error) * bounds->unit.vectors[v];
        Floats spread = bounds->squares.vectors[v] - most * bounds->slack.vectors[v];
        Floats needed = largest * largest * larger_floats(spread, (Floats){0} + 1);
        voxels |= (uint64_t)lanes_above(most * most, needed) << v * LANES;
    }
    return voxels;
}

static float exact_statistic(const Weights *weights, const float *factor, int64_t draw,
                             const float *voxel, double length) {
    const float *row = weights->exact + draw * weights->width;
    double sum = dot_product(row, voxel, weights->width);
    if (!factor) return (float)fabs(sum);
    Floats sums = {0};
    for (int64_t at = 0; at < weights->width; at += LANES)
        sums += vector_at(row + at) * vector_at(factor + at) * vector_at(voxel + at);
    double spread = length * length + sum * total_of(sums);
    return (float)(fabs(sum) / sqrt(spread > 1 ? spread : 1));
}

/* Raises `largest` [count] to each draw's largest absolute statistic in the tile. */
EXPORTED void raise_maxima(const Weights *weights, const float *factor, const Tile *tile,
                           float *largest, void *work) {
    const float error = (float)weights->bound;
    BlockRow *block = work;
    IntegerRow *rounded = (IntegerRow *)(block + weights->width);
    float *by_voxel = (float *)(rounded + weights->pairs);

    for (int64_t first = 0; first < tile->voxels; first += BLOCK) {
        double lengths[BLOCK];
        load_block(tile, first, block);
        transpose(block, weights->width, by_voxel);
        measure(block, tile->images, lengths);
        BlockRow scales = round_block(block, weights->pairs, lengths, rounded);
        Bounds bounds = bounds_of(weights, factor, block, lengths, &scales);

        for (int64_t start = 0; start < weights->count; start += ROWS) {
            IntegerRow products[ROWS];
            multiply(weights, start, rounded, products);
            for (int64_t draw = start; draw < smaller(weights->count, start + ROWS); draw++) {
                const IntegerRow *of_draw = products + (draw - start);
                uint64_t waiting = UINT64_MAX;
                while (waiting &= contenders(&bounds, of_draw, error, largest[draw])) {
                    int lane = __builtin_ctzll(waiting);
                    waiting &= waiting - 1;
                    const float *voxel = by_voxel + lane * weights->width;
                    float statistic = exact_statistic(weights, factor, draw, voxel, lengths[lane]);
                    if (statistic > largest[draw]) largest[draw] = statistic;
                }
            }
        }
    }
}

#endif
