/* The detail filter on a batch of patches; network.py is the same in NumPy, and explains it.
 *
 * Each lane of a vector belongs to another patch, so the transforms and the network are written
 * as for a single patch, and nothing is ever shuffled between lanes.
 * The layers multiply 16-bit integers, two to a lane, which is twice as fast as floats.
 */
#include "../../../core/_vectors.h"

enum { SIDE = 8, AREA = SIDE * SIDE, SLAB = 4 };
/* A layer works on PANEL outputs of VECTORS vectors at a time, which fills the registers. */
enum { VECTORS = 2, PANEL = 6, LANES = VECTORS * WIDTH };
typedef vec Batch[VECTORS];
typedef bits Pairs[VECTORS];

#define LOUDEST 4096.0f
#define MOST_REMOVED 6.0f
#define LARGEST_EXPONENT 20.0f
#define MANTISSA 8388608.0f /* 2^23 */
#define EXPONENT_BIAS 127.0f

/* The value of one step of a hidden unit, as in network.py. */
#define HIDDEN_STEP (1.0f / 256)
#define LARGEST_INPUT 32767.0f

/* In steps, of which 2^11 double the power. A float's bits are its rough logarithm times 2^23. */
INLINE bits feature(vec coefficient)
{
    vec power = least(coefficient * coefficient + 1, all(LOUDEST + 1));
    return ((bits)power - (bits)all(1)) >> 12;
}

INLINE bits paired(bits first, bits second) { return first | second << 16; }

INLINE vec rough_exp2(vec x)
{
    return (vec)INTEGERS(within(x, LARGEST_EXPONENT) * MANTISSA + EXPONENT_BIAS * MANTISSA);
}

/* The first half of each row of the DCT matrices. Even rows are symmetric, odd ones antisymmetric. */
static const float COSINES8[8][4] = {
    {0.35355339f, 0.35355339f, 0.35355339f, 0.35355339f},   {0.49039264f, 0.41573481f, 0.27778512f, 0.09754516f},
    {0.46193977f, 0.19134172f, -0.19134172f, -0.46193977f}, {0.41573481f, -0.09754516f, -0.49039264f, -0.27778512f},
    {0.35355339f, -0.35355339f, -0.35355339f, 0.35355339f}, {0.27778512f, -0.49039264f, 0.09754516f, 0.41573481f},
    {0.19134172f, -0.46193977f, 0.46193977f, -0.19134172f}, {0.09754516f, -0.27778512f, 0.41573481f, -0.49039264f}};
static const float COSINES4[4][2] = {{0.5f, 0.5f}, {0.65328148f, 0.27059805f}, {0.5f, -0.5f}, {0.27059805f, -0.65328148f}};

INLINE float cosine(int n, int frequency, int at) { return n == SIDE ? COSINES8[frequency][at] : COSINES4[frequency][at]; }

/* The DCT of n values. */
INLINE void forward(vec *x, int n)
{
    vec folded[2][SIDE / 2];
    REPEAT(i, n / 2) folded[0][i] = x[i] + x[n - 1 - i], folded[1][i] = x[i] - x[n - 1 - i];
    REPEAT(k, n) {
        x[k] = cosine(n, k, 0) * folded[k % 2][0];
        REPEAT(i, n / 2 - 1) x[k] += cosine(n, k, i + 1) * folded[k % 2][i + 1];
    }
}

INLINE void inverse(vec *x, int n)
{
    vec waves[SIDE];
    REPEAT(k, n) waves[k] = x[k];
    REPEAT(i, n / 2) {
        vec sums[2] = {cosine(n, 0, i) * waves[0], cosine(n, 1, i) * waves[1]};
        REPEAT(k, n - 2) sums[k % 2] += cosine(n, k + 2, i) * waves[k + 2];
        x[i] = sums[0] + sums[1], x[n - 1 - i] = sums[0] - sums[1];
    }
}

/* Either transform, in place, of n values that lie `step` apart. */
INLINE void along(Batch *x, int step, int n, int backwards)
{
    for (int v = 0; v < VECTORS; v++) {
        vec line[SIDE];
        REPEAT(i, n) line[i] = x[i * step][v];
        backwards ? inverse(line, n) : forward(line, n);
        REPEAT(i, n) x[i * step][v] = line[i];
    }
}

/* Where the samples of a batch of patches lie: at a plane's start, plus a sample's offset. */
typedef struct { float *starts[SLAB]; const ptrdiff_t *offsets; } Samples;

INLINE vec *sample_of(Samples from, int plane, int i) { return (vec *)(from.starts[plane] + from.offsets[i]); }

static void transform(Samples from, Batch *x, int planes, int depth)
{
    for (int plane = 0; plane < planes; plane++) {
        for (int row = 0; row < AREA; row += SIDE) REPEAT(v, VECTORS) {
            vec line[SIDE];
            REPEAT(i, SIDE) line[i] = sample_of(from, plane, row + i)[v];
            forward(line, SIDE);
            REPEAT(i, SIDE) x[plane * AREA + row + i][v] = line[i];
        }
        for (int column = 0; column < SIDE; column++) along(x + plane * AREA + column, SIDE, SIDE, 0);
    }
    for (int i = 0; i < AREA && depth == SLAB; i++) along(x + i, AREA, SLAB, 0);
}

/* Transforms `x` back, and adds it to `total` with the weights of its plane and its sample. */
static void add_back(Batch *x, const Batch *trust, const float *window, Samples total, Samples weights, int planes, int depth)
{
    for (int i = 0; i < AREA && depth == SLAB; i++) along(x + i, AREA, SLAB, 1);
    for (int plane = 0; plane < planes; plane++, x += AREA, window += AREA) {
        for (int column = 0; column < SIDE; column++) along(x + column, SIDE, SIDE, 1);
        for (int row = 0; row < AREA; row += SIDE) REPEAT(v, VECTORS) {
            vec line[SIDE], trusted = trust[plane][v];
            REPEAT(i, SIDE) line[i] = x[row + i][v];
            inverse(line, SIDE);
            REPEAT(i, SIDE) {
                vec weight = trusted * window[row + i];
                sample_of(total, plane, row + i)[v] += weight * line[i];
                sample_of(weights, plane, row + i)[v] += weight;
            }
        }
    }
}

/* A matrix as (panel, pairs + 2, PANEL): the weights of each pair of inputs, then as floats each
 * output's scale and its bias. */
typedef struct { const int32_t *values; ptrdiff_t panels, pairs; } Layer;

INLINE void multiply(Layer layer, const Pairs *in, Batch *out, int avx_vnni)
{
    const int32_t *w = layer.values;
    for (ptrdiff_t panel = 0; panel < layer.panels; panel++, w += 2 * PANEL, out += PANEL) {
        bits sums[PANEL][VECTORS] = {0};
        for (ptrdiff_t i = 0; i < layer.pairs; i++, w += PANEL)
            REPEAT(o, PANEL) REPEAT(v, VECTORS) {
                sums[o][v] = add_products(sums[o][v], in[i][v], w[o], avx_vnni);
                IN_REGISTER(sums[o][v]);
            }
        float scales[2][PANEL];
        memcpy(scales, w, sizeof scales);
        REPEAT(o, PANEL) REPEAT(v, VECTORS) out[o][v] = FLOATS(sums[o][v]) * scales[0][o] + scales[1][o];
    }
}

SEPARATE void apply_layer(Layer layer, const Pairs *in, Batch *out, int avx_vnni)
{
    /* Spelled out so that each case is compiled with its flag constant. */
    avx_vnni && WIDTH == 8 ? multiply(layer, in, out, 1) : multiply(layer, in, out, 0);
}

/* The rows of a table with a column for each coefficient. */
enum { AMPLITUDE, RECIPROCAL, OF_SIZE, OF_GUIDE, OF_RESIDUAL, USUAL, FOR_GUIDE, FOR_RESIDUAL, WINDOW, TABLE_ROWS };

typedef struct {
    int planes, depth, avx_vnni;
    Layer first, second, last;
    const float *table[TABLE_ROWS];
} Network;

/* Room for one batch. Each of `features` pairs the pilot's with the residual's. */
typedef struct { Batch *measured, *guessed, *hidden, *outputs; Pairs *features, *inputs; } Room;

#define EACH(i, count) for (ptrdiff_t i = 0; i < (count); i++) REPEAT(v, VECTORS)

/* Adds what is positive of a layer's outputs to the hidden units, which become the next inputs. */
INLINE void activate(Room room, ptrdiff_t pairs, int first_layer)
{
    EACH(i, pairs) {
        bits steps[2];
        REPEAT(k, 2) {
            vec unit = most(room.outputs[2 * i + k][v], all(0));
            if (!first_layer) unit += room.hidden[2 * i + k][v];
            room.hidden[2 * i + k][v] = unit;
            steps[k] = INTEGERS(least(unit * (1 / HIDDEN_STEP) + 0.5f, all(LARGEST_INPUT)));
        }
        room.inputs[i][v] = paired(steps[0], steps[1]);
    }
}

/* Given the picture's coefficients in `measured` and the pilot's in `guessed`, leaves those of the
 * noise in `measured`, and each plane's trust after the coefficients' `outputs`. */
static void find_noise(const Network *network, Room room)
{
    const Network net = *network; /* a local, so that no store to a vector can alias it */
    ptrdiff_t count = net.planes * AREA;
    Batch *measured = room.measured, *guessed = room.guessed;
    Batch *trust = room.outputs + count, *follows = trust + net.planes;
    for (ptrdiff_t mean = 0; mean < count; mean += net.depth * AREA)
        REPEAT(v, VECTORS) measured[mean][v] -= guessed[mean][v], guessed[mean][v] = all(0);
    EACH(i, count) {
        vec own = measured[i][v] * net.table[RECIPROCAL][i], pilot = guessed[i][v] * net.table[RECIPROCAL][i];
        room.features[i][v] = paired(feature(pilot), feature(own - pilot));
    }
    apply_layer(net.first, room.features, room.outputs, net.avx_vnni);
    activate(room, net.second.pairs, 1);
    apply_layer(net.second, room.inputs, room.outputs, net.avx_vnni);
    activate(room, net.second.pairs, 0);
    apply_layer(net.last, room.inputs, room.outputs, net.avx_vnni);
    for (ptrdiff_t i = 0; i < count; i++) {
        float column[TABLE_ROWS];
        REPEAT(row, WINDOW) column[row] = net.table[row][i];
        REPEAT(v, VECTORS) {
            vec own = measured[i][v], size = FLOATS(feature(own * column[RECIPROCAL]));
            vec guide = FLOATS(room.features[i][v] & 0xffff), residual = FLOATS(room.features[i][v] >> 16);
            vec keep = room.outputs[i][v] + column[OF_SIZE] * size + column[OF_GUIDE] * guide + column[OF_RESIDUAL] * residual;
            vec follow = follows[i / AREA][v] + column[USUAL] + column[FOR_GUIDE] * guide + column[FOR_RESIDUAL] * residual;
            vec fallback = guessed[i][v] / (1 + rough_exp2(-follow));
            measured[i][v] = within((own - fallback) / (1 + rough_exp2(keep)), MOST_REMOVED * column[AMPLITUDE]);
        }
    }
    EACH(i, net.planes) trust[i][v] = rough_exp2(trust[i][v]);
}
