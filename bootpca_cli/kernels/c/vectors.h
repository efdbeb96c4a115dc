/* The vector types that the kernels are written in, and the few steps that name a processor.
 *
 * The same sources are compiled once for each instruction set. The types are those of GCC and
 * Clang, on which + - * < & | work lane by lane, and a true comparison sets all of a lane's bits.
 * A lane is a voxel throughout, so no voxel's result depends on its neighbours in a tile.
 */
#ifndef BOOTPCA_VECTORS_H
#define BOOTPCA_VECTORS_H

#include <stdint.h>

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

/* HAS_PRODUCTS is set where products of 16-bit integers beat those of the system's BLAS. */
#if defined(__AVX512VNNI__)
#include <immintrin.h>
#define HAS_PRODUCTS 1
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#include <immintrin.h>
#define HAS_PRODUCTS 1
#define VECTOR_BYTES 32
#else
#define HAS_PRODUCTS 0
#define VECTOR_BYTES 16
#endif

#define VECTOR_OF(type) type __attribute__((vector_size(VECTOR_BYTES), aligned(2), may_alias))
typedef VECTOR_OF(float) Floats;
typedef VECTOR_OF(int32_t) Ints;
typedef VECTOR_OF(int16_t) Shorts;
typedef VECTOR_OF(uint16_t) Counts;

enum { LANES = VECTOR_BYTES / 4, SHORT_LANES = VECTOR_BYTES / 2, CACHE_LINE = 64 };

/* A short loop that is unrolled, so that the arrays which it indexes can stay in registers. */
#ifdef __clang__
#define UNROLLED _Pragma("unroll")
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif

static inline int64_t smaller(int64_t one, int64_t other) { return one < other ? one : other; }

static inline Shorts choose(Shorts condition, Shorts if_true, Shorts if_false) {
    return (condition & if_true) | (~condition & if_false);
}

/* Adds 1 to the count of each lane whose value is under its limit. */
static inline Counts counted(Counts counts, Shorts values, Shorts limits) {
#if VECTOR_BYTES == 64
    __mmask32 under = _mm512_cmpgt_epi16_mask((__m512i)limits, (__m512i)values);
    __m512i so_far = (__m512i)counts;
    return (Counts)_mm512_mask_add_epi16(so_far, under, so_far, _mm512_set1_epi16(1));
#else
    return counts - (Counts)(values < limits);
#endif
}

/* Returns a bit for each lane that lies from `lowest` to `highest`, both included. */
static inline uint32_t lanes_within(Shorts values, Shorts lowest, Shorts highest) {
#if VECTOR_BYTES == 64
    __mmask32 above = _mm512_cmpge_epi16_mask((__m512i)values, (__m512i)lowest);
    return _mm512_mask_cmple_epi16_mask(above, (__m512i)values, (__m512i)highest);
#elif VECTOR_BYTES == 32
    __m256i outside = (__m256i)((values < lowest) | (values > highest));
    __m128i bytes =
        _mm_packs_epi16(_mm256_castsi256_si128(outside), _mm256_extracti128_si256(outside, 1));
    return (uint32_t)_mm_movemask_epi8(bytes) ^ 0xffff;
#else
    typedef VECTOR_OF(uint64_t) Words;
    const Shorts lane_bits = {1, 2, 4, 8, 16, 32, 64, 128};
    Words words = (Words)((values >= lowest) & (values <= highest) & lane_bits);
    /* The multiplication adds a word's four lanes up in its highest one. */
    return (uint32_t)((words[0] | words[1]) * 0x0001000100010001u >> 48);
#endif
}

static inline Floats vector_at(const float *values) { return *(const Floats *)values; }

static inline float total_of(Floats sums) {
#if VECTOR_BYTES == 64
    return _mm512_reduce_add_ps((__m512)sums);
#elif VECTOR_BYTES == 32
    __m128 half = _mm256_castps256_ps128((__m256)sums) + _mm256_extractf128_ps((__m256)sums, 1);
    return (half[0] + half[2]) + (half[1] + half[3]);
#else
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
#endif
}

/* Returns the dot product of two rows, whose length is a multiple of 16. */
static inline float dot_product(const float *one, const float *other, int64_t length) {
    Floats even = {0};
    Floats odd = {0};
    int64_t at = 0;
    for (; at + 2 * LANES <= length; at += 2 * LANES) {
        even += vector_at(one + at) * vector_at(other + at);
        odd += vector_at(one + at + LANES) * vector_at(other + at + LANES);
    }
    if (at < length) even += vector_at(one + at) * vector_at(other + at);
    return total_of(even + odd);
}

#if HAS_PRODUCTS

/* Copies four rows of four values as columns. Each stride is the step from a row to the next. */
static inline void transpose_square(const float *from, int64_t from_stride, float *to,
                                    int64_t to_stride) {
    __m128 rows[4];
    UNROLLED for (int row = 0; row < 4; row++) rows[row] = _mm_loadu_ps(from + row * from_stride);
    _MM_TRANSPOSE4_PS(rows[0], rows[1], rows[2], rows[3]);
    UNROLLED for (int row = 0; row < 4; row++) _mm_storeu_ps(to + row * to_stride, rows[row]);
}

#endif

#if VECTOR_BYTES == 64

/* Each lane of `one` and `other` holds two 16-bit integers. Their two products are added. */
static inline Ints add_products(Ints sums, Ints one, Ints other) {
    /* With the intrinsic, GCC copies every sum to another register and back. */
    __asm__("vpdpwssd %2, %1, %0" : "+v"(sums) : "v"(one), "v"(other));
    return sums;
}

/* Returns the lanes of `first` and then of `second`, each over 65,536 and rounded down. */
static inline Shorts high_halves(Ints first, Ints second) {
    __m256i low = _mm512_cvtepi32_epi16((__m512i)(first >> 16));
    __m256i high = _mm512_cvtepi32_epi16((__m512i)(second >> 16));
    return (Shorts)_mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
}

static inline Ints nearest_integers(Floats values) {
    return (Ints)_mm512_cvtps_epi32((__m512)values);
}

static inline Floats as_floats(Ints values) { return (Floats)_mm512_cvtepi32_ps((__m512i)values); }

static inline Floats larger_floats(Floats one, Floats other) {
    return (Floats)_mm512_max_ps((__m512)one, (__m512)other);
}

/* Returns a bit for each lane in which `one` is greater than `other`. */
static inline uint32_t lanes_above(Floats one, Floats other) {
    return _mm512_cmp_ps_mask((__m512)one, (__m512)other, _CMP_GT_OQ);
}

#elif VECTOR_BYTES == 32

static inline Ints add_products(Ints sums, Ints one, Ints other) {
    Ints products = (Ints)_mm256_madd_epi16((__m256i)one, (__m256i)other);
    __asm__("vpaddd %1, %0, %0" : "+x"(sums) : "x"(products));
    return sums;
}

static inline Shorts high_halves(Ints first, Ints second) {
    __m256i interleaved = _mm256_packs_epi32((__m256i)(first >> 16), (__m256i)(second >> 16));
    return (Shorts)_mm256_permute4x64_epi64(interleaved, _MM_SHUFFLE(3, 1, 2, 0));
}

static inline Ints nearest_integers(Floats values) {
    return (Ints)_mm256_cvtps_epi32((__m256)values);
}

static inline Floats as_floats(Ints values) { return (Floats)_mm256_cvtepi32_ps((__m256i)values); }

static inline Floats larger_floats(Floats one, Floats other) {
    return (Floats)_mm256_max_ps((__m256)one, (__m256)other);
}

static inline uint32_t lanes_above(Floats one, Floats other) {
    return (uint32_t)_mm256_movemask_ps(_mm256_cmp_ps((__m256)one, (__m256)other, _CMP_GT_OQ));
}

#endif
#endif
