/* Vectors of the widest kind that this build may use, in the notation of GCC and Clang. */
#include "_native.h"

#ifdef __ARM_NEON
#include <arm_neon.h>
#endif

#if defined(__AVX512F__)
#define WIDTH 16
#define INTRINSIC(name) _mm512_##name##_ps
#elif defined(__AVX2__)
#define WIDTH 8
#define INTRINSIC(name) _mm256_##name##_ps
#elif defined(__SSE2__)
#define WIDTH 4
#define INTRINSIC(name) _mm_##name##_ps
#else
#define WIDTH 4
#endif

typedef float vec __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef int32_t bits __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
#define FLOATS(x) __builtin_convertvector(x, vec)
#define INTEGERS(x) __builtin_convertvector(x, bits)

#define REPEAT(i, count) PRAGMA(GCC unroll 8) for (int i = 0; i < (count); i++)

/* Keeps the compiler from regrouping integer sums, which would spill them from the registers. */
#ifdef INTRINSIC
#define IN_REGISTER(x) __asm__("" : "+v"(x))
#else
#define IN_REGISTER(x)
#endif

INLINE vec all(float x) { return x - (vec){0}; }

#ifdef INTRINSIC
INLINE vec least(vec a, vec b) { return INTRINSIC(min)(a, b); }
INLINE vec most(vec a, vec b) { return INTRINSIC(max)(a, b); }
#else
INLINE vec choose(bits where, vec a, vec b) { return (vec)((where & (bits)a) | (~where & (bits)b)); }
INLINE vec least(vec a, vec b) { return choose(a < b, a, b); }
INLINE vec most(vec a, vec b) { return choose(a > b, a, b); }
#endif

INLINE vec within(vec x, float limit) { return least(most(x, all(-limit)), all(limit)); }

/* Each lane of `pairs` holds two numbers from 0 to 32767, and `weights` two signed ones of 16 bits.
 * Adds their two products. With `avx_vnni`, which the processor must have, that is one instruction. */
INLINE bits add_products(bits sum, bits pairs, int32_t weights, int avx_vnni)
{
#if WIDTH == 8 && __has_include(<avxvnniintrin.h>)
    if (avx_vnni) {
        /* Its intrinsic could not be inlined in code that must also run without it. */
        __asm__("%{vex%} vpdpwssd %2, %1, %0" : "+x"(sum) : "x"(pairs), "x"(_mm256_set1_epi32(weights)));
        return sum;
    }
#endif
#if defined(__AVX512VNNI__)
    return (bits)_mm512_dpwssd_epi32((__m512i)sum, (__m512i)pairs, _mm512_set1_epi32(weights));
#elif WIDTH == 8
    return sum + (bits)_mm256_madd_epi16((__m256i)pairs, _mm256_set1_epi32(weights));
#elif WIDTH == 4 && defined(__SSE2__)
    return sum + (bits)_mm_madd_epi16((__m128i)pairs, _mm_set1_epi32(weights));
#elif defined(__ARM_NEON)
    int32x4_t low = vmlal_n_s16((int32x4_t)sum, vmovn_s32((int32x4_t)pairs), (int16_t)weights);
    return (bits)vmlal_n_s16(low, vshrn_n_s32((int32x4_t)pairs, 16), (int16_t)(weights >> 16));
#else
    return sum + (pairs & 0xffff) * (int16_t)weights + (pairs >> 16) * (weights >> 16);
#endif
}

INLINE float sum_of_lanes(vec x)
{
    for (int half = WIDTH / 2; half; half /= 2) REPEAT(lane, half) x[lane] += x[lane + half];
    return x[0];
}

/* A bit for each lane in which a comparison holds. */
INLINE unsigned true_lanes(bits holds)
{
#if WIDTH == 16
    return _mm512_test_epi32_mask((__m512i)holds, (__m512i)holds);
#elif defined(INTRINSIC)
    return INTRINSIC(movemask)((vec)holds);
#else
    return (holds[0] & 1) | (holds[1] & 2) | (holds[2] & 4) | (holds[3] & 8);
#endif
}
