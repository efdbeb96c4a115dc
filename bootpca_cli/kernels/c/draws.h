/* The bootstrap's draws at some voxels: all of them roughly, and any one exactly on request.
 *
 * `Draws` in draws.py has the same fields, and owns the memory. Arrays with a row for each voxel
 * are padded to a multiple of 64 voxels.
 */
#ifndef BOOTPCA_DRAWS_H
#define BOOTPCA_DRAWS_H

#include "vectors.h"

/* A voxel's draws are scaled to lie within about this, which leaves room for their margin. */
#define ROUGH_RANGE 32000.0

typedef struct {
    int64_t count;  /* of draws, at most 65,535 */
    int64_t voxels;
    int64_t margin; /* no rough draw is further than this from the exact one times its scale */
    Shorts *rough;  /* [voxels / SHORT_LANES][count] */
    double *length; /* [voxels]: the root of the sum of the squared draws */
    double *scale;  /* [voxels]: from exact draws to rough ones; 0 if every draw is 0 */

    /* An exact draw is the dot product of a row of `basis` with a row of `whitened` ... */
    int64_t width;
    const float *basis; /* [count][width] */
    float *whitened;    /* [voxels][width] */
    /* ... or, if there is no basis, it is given in one of these, [count][voxels]. */
    const float *singles;
    const double *doubles;
} Draws;

static inline double exact_draw(const Draws *draws, int64_t draw, int64_t voxel) {
    if (draws->basis) {
        const float *coordinates = draws->whitened + voxel * draws->width;
        return dot_product(draws->basis + draw * draws->width, coordinates, draws->width);
    }
    int64_t at = draw * draws->voxels + voxel;
    return draws->singles ? draws->singles[at] : draws->doubles[at];
}

#endif
