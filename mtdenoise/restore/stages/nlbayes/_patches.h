/* Moving a group's patches between a picture and a matrix, which has a row for each sample.
 *
 * Four samples of a line move at a time. Each four lanes of a vector take them from one member, and
 * a transposition of four vectors then gives each sample its own.
 */
enum { PER_ROW = MEMBERS / WIDTH, QUAD = 4, QUADS = WIDTH / QUAD };

typedef union { vec v[PER_ROW]; float at[MEMBERS]; } __attribute__((aligned(64))) Row;
typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));
/* Where a patch's lines start, from its corner, and their length. */
typedef struct { const int32_t *starts; ptrdiff_t lines, length; } Shape;

#if WIDTH == 16
#define JOINED(q) _mm512_insertf32x4(_mm512_insertf32x4(_mm512_insertf32x4(_mm512_castps128_ps512(q[0]), q[1], 1), q[2], 2), q[3], 3)
#define PARTS(x) {_mm512_castps512_ps128(x), _mm512_extractf32x4_ps(x, 1), _mm512_extractf32x4_ps(x, 2), _mm512_extractf32x4_ps(x, 3)}
#elif WIDTH == 8
#define JOINED(q) _mm256_set_m128(q[1], q[0])
#define PARTS(x) {_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1)}
#else
#define JOINED(q) q[0]
#define PARTS(x) {x}
#endif

#ifdef INTRINSIC
#define LOWER(a, b) INTRINSIC(unpacklo)(a, b)
#define UPPER(a, b) INTRINSIC(unpackhi)(a, b)
#else
#define LOWER(a, b) ((vec){a[0], b[0], a[1], b[1]})
#define UPPER(a, b) ((vec){a[2], b[2], a[3], b[3]})
#endif

INLINE void transpose(vec *x)
{
    vec a = LOWER(x[0], x[2]), b = LOWER(x[1], x[3]), c = UPPER(x[0], x[2]), d = UPPER(x[1], x[3]);
    x[0] = LOWER(a, b), x[1] = UPPER(a, b), x[2] = LOWER(c, d), x[3] = UPPER(c, d);
}

/* It reads up to three samples past each line, and writes as many rows past the last. */
SEPARATE void gather(const float *picture, Shape shape, const int32_t *members, Row *rows)
{
    for (int v = 0; v < PER_ROW; v++, members += WIDTH)
        for (ptrdiff_t line = 0; line < shape.lines; line++)
            for (ptrdiff_t x = 0; x < shape.length; x += QUAD) {
                const float *from = picture + shape.starts[line] + x;
                vec four[QUAD];
                REPEAT(i, QUAD) {
                    quad parts[QUADS];
                    REPEAT(q, QUADS) parts[q] = *(const quad *)(from + members[QUAD * q + i]);
                    four[i] = JOINED(parts);
                }
                transpose(four);
                REPEAT(i, QUAD) rows[line * shape.length + x + i].v[v] = four[i];
            }
}

/* Adds each row times its weight. Past a line's end, it adds nothing to up to three samples. */
SEPARATE void scatter(float *picture, Shape shape, const int32_t *members, const Row *rows, const float *weights)
{
    for (int v = 0; v < PER_ROW; v++, members += WIDTH)
        for (ptrdiff_t x = 0; x < shape.length; x += QUAD)
            for (ptrdiff_t line = 0; line < shape.lines; line++) {
                float *to = picture + shape.starts[line] + x;
                ptrdiff_t first = line * shape.length + x;
                vec four[QUAD] = {0};
                REPEAT(i, QUAD) if (x + i < shape.length) four[i] = weights[first + i] * rows[first + i].v[v];
                transpose(four);
                REPEAT(i, QUAD) {
                    quad parts[QUADS] = PARTS(four[i]);
                    REPEAT(q, QUADS) *(quad *)(to + members[QUAD * q + i]) += parts[q];
                }
            }
}
