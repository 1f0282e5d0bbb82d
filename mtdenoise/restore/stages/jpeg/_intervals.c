/* Holding planes within a JPEG's intervals; rounds.py has the same in NumPy, and explains it. */
#include "../../../core/_native.h"
#include <math.h>

enum { LANES = 1, SIDE = 8, AREA = SIDE * SIDE };
/* The rows of the table. */
enum { RADIUS, PER_STEP, GAIN, IF_STORED, IF_BUSY, PULL, PULL_IF_BUSY, LEAN, TABLE_ROWS };

typedef float Row __attribute__((vector_size(4 * SIDE), aligned(4), may_alias));
typedef union { Row rows[SIDE]; float at[AREA]; } Block;

INLINE void multiply(Block *restrict product, const Block *left, const Block *right)
{
    for (int y = 0; y < SIDE; y++) {
        Row sum = left->at[SIDE * y] * right->rows[0];
        for (int i = 1; i < SIDE; i++) sum += left->at[SIDE * y + i] * right->rows[i];
        product->rows[y] = sum;
    }
}

/* The DCT of a block, given the cosines and their transpose. The other way round, its inverse. */
INLINE void transform(Block *block, const Block *left, const Block *right)
{
    Block half;
    multiply(&half, block, right);
    multiply(block, left, &half);
}

/* Both blocks are transformed. `stored` is overwritten. */
INLINE void hold_block(Block *restrict change, Block *restrict stored, const float *table, ptrdiff_t row)
{
    float *sign = stored->at, count = 0;
    PRAGMA(omp simd reduction(+ : count))
    for (int i = 0; i < AREA; i++) {
        sign[i] = MIN(MAX(sign[i] * table[PER_STEP * row + i], -1.0f), 1.0f);
        count += sign[i] * sign[i];
    }
    float busy = sqrtf(count / AREA);
    PRAGMA(omp simd)
    for (int i = 0; i < AREA; i++) {
        const float *own = table + i;
        float x = change->at[i] / own[RADIUS * row];
        float inwards = own[PULL * row] + own[PULL_IF_BUSY * row] * busy + own[LEAN * row] * fabsf(x);
        float gain = own[GAIN * row] + own[IF_STORED * row] * sign[i] * sign[i] + own[IF_BUSY * row] * busy;
        x = x * gain - sign[i] * inwards;
        change->at[i] = own[RADIUS * row] * x / sqrtf(1 + x * x);
    }
}

static const char *hold(const Py_buffer *arrays)
{
    const Py_ssize_t *table = arrays[0].shape, *shape = arrays[2].shape;
    ptrdiff_t planes = shape[0], height = shape[1], width = shape[2];
    if (table[0] != TABLE_ROWS || table[1] != planes || table[2] != AREA) return "the table must suit the planes";
    if (arrays[1].shape[0] != SIDE || arrays[1].shape[1] != SIDE) return "the cosines must be 8 by 8";
    if (memcmp(shape, arrays[3].shape, 3 * sizeof *shape) || height % SIDE || width % SIDE)
        return "both pictures must be of the same whole blocks";
    Block cosines, transposed, stored, change;
    memcpy(&cosines, arrays[1].buf, sizeof cosines);
    for (int i = 0; i < AREA; i++) transposed.at[i] = cosines.at[i % SIDE * SIDE + i / SIDE];

    for (ptrdiff_t top = 0; top < planes * height; top += SIDE)
        for (ptrdiff_t left = 0; left < width; left += SIDE) {
            const float *b = (float *)arrays[2].buf + top * width + left;
            float *u = (float *)arrays[3].buf + top * width + left;
            for (int y = 0; y < SIDE; y++) {
                stored.rows[y] = *(const Row *)(b + y * width);
                change.rows[y] = *(Row *)(u + y * width) - stored.rows[y];
            }
            transform(&stored, &cosines, &transposed);
            transform(&change, &cosines, &transposed);
            hold_block(&change, &stored, (float *)arrays[0].buf + top / height * AREA, planes * AREA);
            transform(&change, &transposed, &cosines);
            for (int y = 0; y < SIDE; y++) *(Row *)(u + y * width) = *(const Row *)(b + y * width) + change.rows[y];
        }
    return NULL;
}

ARRAY_METHOD(hold, {"table", "f", 3, 0}, {"cosines", "f", 2, 0}, {"b", "f", 3, 0}, {"u", "f", 3, 1})

static PyMethodDef methods[] = {
    {"hold", hold_method, METH_VARARGS, "hold(table, cosines, b, u)"},
    {NULL},
};

DEFINE_MODULE(methods)
