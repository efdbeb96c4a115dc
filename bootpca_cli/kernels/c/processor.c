/* Says which builds this processor can run. It is asked of the portable build. */
#include "vectors.h"

#ifdef __x86_64__
#include <cpuid.h>

static int has_all(unsigned features, unsigned wanted) { return (features & wanted) == wanted; }

/* Returns the sets of registers that the operating system saves when it switches threads. */
static unsigned saved_registers(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

/* Returns 2 for AVX-512 with its integer products (VNNI), 1 for AVX2 with FMA, and else 0. */
EXPORTED int instruction_level(void) {
    const unsigned fma = 1u << 12, xgetbv = 1u << 27, avx = 1u << 28; /* leaf 1, ECX */
    const unsigned avx2 = 1u << 5;                                    /* leaf 7, EBX */
    const unsigned avx512 = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31; /* F, DQ, BW and VL */
    const unsigned vnni = 1u << 11;                                    /* leaf 7, ECX */
    const unsigned ymm_state = 0x06, zmm_state = 0xe6;
    unsigned eax, ebx, ecx, edx;

    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, fma | xgetbv | avx)) return 0;
    if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) || !has_all(ebx, avx2)) return 0;
    unsigned saved = saved_registers();
    if (has_all(saved, zmm_state) && has_all(ebx, avx512) && has_all(ecx, vnni)) return 2;
    return has_all(saved, ymm_state);
}

#else

EXPORTED int instruction_level(void) { return 0; }

#endif
