/* The detail filter on a batch of patches; network.py is the same in NumPy, and explains it.
 *
 * Each lane of a vector belongs to another patch, so the transforms and the network are written
 * as for a single patch, and nothing is ever shuffled between lanes.
 */
#include "../arrays/_native.h"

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
typedef int32_t bits __attribute__((vector_size(4 * WIDTH), aligned(4)));

enum { SIDE = 8, AREA = SIDE * SIDE, SLAB = 4 };
/* A layer works on PANEL outputs of VECTORS vectors at a time, which fills the registers. */
enum { VECTORS = 2, PANEL = 6, LANES = VECTORS * WIDTH };
typedef vec Batch[VECTORS];

#define LOUDEST 4096.0f
#define MOST_REMOVED 6.0f
#define FEATURE_SCALE 0.25f
#define LARGEST_EXPONENT 20.0f
#define MANTISSA 8388608.0f /* 2^23 */
#define EXPONENT_BIAS 127.0f

#define REPEAT(i, count) PRAGMA(GCC unroll 8) for (int i = 0; i < (count); i++)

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

INLINE vec feature(vec coefficient)
{
    vec power = 1 + least(coefficient * coefficient, all(LOUDEST));
    return __builtin_convertvector((bits)power, vec) * (FEATURE_SCALE / MANTISSA) - FEATURE_SCALE * EXPONENT_BIAS;
}

INLINE vec rough_exp2(vec x)
{
    return (vec)__builtin_convertvector((within(x, LARGEST_EXPONENT) + EXPONENT_BIAS) * MANTISSA, bits);
}

/* The first half of each row of the DCT matrices. Even rows are symmetric, odd ones antisymmetric. */
static const float COSINES8[8][4] = {
    {0.35355339f, 0.35355339f, 0.35355339f, 0.35355339f},   {0.49039264f, 0.41573481f, 0.27778512f, 0.09754516f},
    {0.46193977f, 0.19134172f, -0.19134172f, -0.46193977f}, {0.41573481f, -0.09754516f, -0.49039264f, -0.27778512f},
    {0.35355339f, -0.35355339f, -0.35355339f, 0.35355339f}, {0.27778512f, -0.49039264f, 0.09754516f, 0.41573481f},
    {0.19134172f, -0.46193977f, 0.46193977f, -0.19134172f}, {0.09754516f, -0.27778512f, 0.41573481f, -0.49039264f}};
static const float COSINES4[4][2] = {{0.5f, 0.5f}, {0.65328148f, 0.27059805f}, {0.5f, -0.5f}, {0.27059805f, -0.65328148f}};

INLINE float cosine(int n, int frequency, int at) { return n == SIDE ? COSINES8[frequency][at] : COSINES4[frequency][at]; }

/* The DCT, in place, of n values that lie `step` apart. */
INLINE void forward(Batch *x, int step, int n)
{
    for (int v = 0; v < VECTORS; v++) {
        vec folded[2][SIDE / 2];
        REPEAT(i, n / 2) {
            vec near = x[i * step][v], far = x[(n - 1 - i) * step][v];
            folded[0][i] = near + far, folded[1][i] = near - far;
        }
        REPEAT(k, n) {
            vec sum = cosine(n, k, 0) * folded[k % 2][0];
            REPEAT(i, n / 2 - 1) sum += cosine(n, k, i + 1) * folded[k % 2][i + 1];
            x[k * step][v] = sum;
        }
    }
}

INLINE void inverse(Batch *x, int step, int n)
{
    for (int v = 0; v < VECTORS; v++) {
        vec waves[SIDE];
        REPEAT(k, n) waves[k] = x[k * step][v];
        REPEAT(i, n / 2) {
            vec sums[2] = {cosine(n, 0, i) * waves[0], cosine(n, 1, i) * waves[1]};
            REPEAT(k, n - 2) sums[k % 2] += cosine(n, k + 2, i) * waves[k + 2];
            x[i * step][v] = sums[0] + sums[1], x[(n - 1 - i) * step][v] = sums[0] - sums[1];
        }
    }
}

static void transform(Batch *x, int planes, int depth)
{
    for (Batch *plane = x; plane < x + planes * AREA; plane += AREA) {
        for (int row = 0; row < SIDE; row++) forward(plane + row * SIDE, 1, SIDE);
        for (int column = 0; column < SIDE; column++) forward(plane + column, SIDE, SIDE);
    }
    for (int i = 0; i < AREA && depth == SLAB; i++) forward(x + i, AREA, SLAB);
}

static void transform_back(Batch *x, int planes, int depth)
{
    for (int i = 0; i < AREA && depth == SLAB; i++) inverse(x + i, AREA, SLAB);
    for (Batch *plane = x; plane < x + planes * AREA; plane += AREA) {
        for (int column = 0; column < SIDE; column++) inverse(plane + column, SIDE, SIDE);
        for (int row = 0; row < SIDE; row++) inverse(plane + row * SIDE, 1, SIDE);
    }
}

/* A matrix as (panel, inputs + 1, PANEL), with the biases after the last input. */
typedef struct { const float *values; ptrdiff_t panels, inputs; } Layer;

static void apply_layer(Layer layer, const Batch *in, Batch *out)
{
    const float *w = layer.values;
    for (ptrdiff_t panel = 0; panel < layer.panels; panel++, w += PANEL, out += PANEL) {
        vec sums[PANEL][VECTORS] = {0};
        for (ptrdiff_t i = 0; i < layer.inputs; i++, w += PANEL)
            REPEAT(o, PANEL) REPEAT(v, VECTORS) sums[o][v] += w[o] * in[i][v];
        REPEAT(o, PANEL) REPEAT(v, VECTORS) out[o][v] = sums[o][v] + w[o];
    }
}

/* The rows of a table with a column for each coefficient. */
enum { AMPLITUDE, RECIPROCAL, OF_SIZE, OF_GUIDE, OF_RESIDUAL, USUAL, FOR_GUIDE, FOR_RESIDUAL, WINDOW, TABLE_ROWS };

typedef struct {
    int planes, depth;
    Layer first, second, last;
    const float *table[TABLE_ROWS];
} Network;

/* Room for one batch. `features` holds those of the pilot, then those of the residual. */
typedef struct { Batch *measured, *guessed, *features, *hidden, *more, *outputs; } Room;

#define EACH(i, count) for (ptrdiff_t i = 0; i < (count); i++) REPEAT(v, VECTORS)

/* Given the picture's patches in `measured` and the pilot's in `guessed`, leaves the noise in
 * `measured`, and each plane's trust after the coefficients' `outputs`. */
static void find_noise(const Network *network, Room room)
{
    const Network net = *network; /* a local, so that no store to a vector can alias it */
    ptrdiff_t count = net.planes * AREA;
    Batch *measured = room.measured, *guessed = room.guessed;
    Batch *guide = room.features, *residual = room.features + count;
    Batch *trust = room.outputs + count, *follows = trust + net.planes;
    transform(measured, net.planes, net.depth);
    transform(guessed, net.planes, net.depth);
    for (ptrdiff_t mean = 0; mean < count; mean += net.depth * AREA)
        REPEAT(v, VECTORS) measured[mean][v] -= guessed[mean][v], guessed[mean][v] = all(0);
    EACH(i, count) {
        vec own = measured[i][v] * net.table[RECIPROCAL][i], pilot = guessed[i][v] * net.table[RECIPROCAL][i];
        measured[i][v] = own, guessed[i][v] = pilot;
        guide[i][v] = feature(pilot), residual[i][v] = feature(own - pilot);
    }
    apply_layer(net.first, room.features, room.hidden);
    EACH(i, net.second.inputs) room.hidden[i][v] = most(room.hidden[i][v], all(0));
    apply_layer(net.second, room.hidden, room.more);
    EACH(i, net.second.inputs) room.hidden[i][v] += most(room.more[i][v], all(0));
    apply_layer(net.last, room.hidden, room.outputs);
    EACH(i, count) {
        vec keep = room.outputs[i][v] + net.table[OF_SIZE][i] * feature(measured[i][v]) +
                   net.table[OF_GUIDE][i] * guide[i][v] + net.table[OF_RESIDUAL][i] * residual[i][v];
        vec follow = follows[i / AREA][v] + net.table[USUAL][i] + net.table[FOR_GUIDE][i] * guide[i][v] +
                     net.table[FOR_RESIDUAL][i] * residual[i][v];
        vec fallback = guessed[i][v] / (1 + rough_exp2(-follow));
        vec noise = (measured[i][v] - fallback) / (1 + rough_exp2(keep));
        measured[i][v] = within(noise, MOST_REMOVED) * net.table[AMPLITUDE][i];
    }
    transform_back(measured, net.planes, net.depth);
    EACH(i, net.planes) trust[i][v] = rough_exp2(trust[i][v]);
}
