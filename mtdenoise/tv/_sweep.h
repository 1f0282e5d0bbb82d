/* One iteration of the fast solver (see fast.py for the mathematics), as one pass over rows.
 *
 * A block is depth x height x width; an image has height 1. Its rows are numbered in order, so
 * the neighbours of row i are i +- 1 along the height and i +- height along the depth. Each
 * stage needs the stage before it one slab ahead, so the stages chase each other down the block
 * and hand rows over in small rings that stay in cache.
 *
 * A row is stored as two lines, its even columns and its odd ones, so a line is all red or all
 * black. Lines are padded with zeros to a multiple of LANES, and each plane has a row of zeros
 * before and after it. So no inner loop has a stride, a remainder or a case for an edge.
 */
#include <float.h>
#include <stddef.h>
#include <string.h>
#include <tgmath.h>

#ifdef DOUBLE
typedef double real;
#define TINY DBL_MIN
#else
typedef float real;
#define TINY FLT_MIN
#endif

#define LANES 16

#if defined(__x86_64__) && defined(__GLIBC__) && (__clang_major__ >= 14 || __GNUC__ >= 6)
#define DISPATCHED __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define DISPATCHED
#endif

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define PRAGMA(text) _Pragma(#text)
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define INLINE static inline
#define PRAGMA(text)
#define PREFETCH(address)
#endif

#define EACH(x) PRAGMA(omp simd) for (ptrdiff_t x = 0; x < (p->stride & -LANES); x++)
#define CHANNELS(c) for (ptrdiff_t c = 0; c < p->channels; c++)
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* Planes of the state. Z is one plane per axis, and as many planes of y follow it. */
enum { B, U, W, Z };
/* Rings. FIRST holds the red pixels after the first half-sweep, SWEPT the finished w. */
enum { RHS = -1, FIRST = -2, SWEPT = -3, RINGS = 3 };
/* Single rows of scratch: sums per column, masks of 0 and 1, and spares. */
enum { IMBALANCE, FENCHEL, PENALTY, FIDELITY, CHANGE, SUMS };
enum { HAS_RIGHT = SUMS, MIDDLE, ENDS, SPARE, SINGLES = SPARE + 4 };

typedef struct {
    real *state, *scratch;
    const real *weights; /* (axis, channel) */
    ptrdiff_t channels, axes, depth, height, width, stride, rows, ring_rows;
    ptrdiff_t low[3], high[3]; /* the core */
    real lambda1, lambda2, lambda3, inverse4, shorten, s, growth, gamma, inverse_k;
    int measure;
} Block;

/* Line `odd` of row i, and whether the row has neighbours along the two outer axes. */
typedef struct { ptrdiff_t i; int odd, before[2], after[2], red, core, axes; } Line;

/* The red line of row i. `axes` is a constant wherever this is inlined. */
INLINE Line locate(const Block *p, ptrdiff_t i, int axes)
{
    ptrdiff_t z = axes == 3 ? i / p->height : i, y = axes == 3 ? i % p->height : 0;
    int core = p->low[0] <= z && z < p->high[0] && p->low[1] <= y && y < p->high[1];
    return (Line){i, (z + y) & 1, {z > 0, y > 0}, {z < p->depth - 1, y < p->height - 1}, 1, core, axes};
}

INLINE Line other(Line l) { l.odd ^= 1, l.red ^= 1; return l; }

INLINE real *single(const Block *p, int which, Line l) { return p->scratch + (2 * which + l.odd) * p->stride; }

/* A line of a plane or a ring. Row -1 is zeros. */
INLINE real *line(const Block *p, int plane, ptrdiff_t c, Line l)
{
    if (plane >= 0)
        return p->state + (2 * ((plane * p->channels + c) * (p->rows + 2) + l.i + 1) + l.odd) * p->stride;
    ptrdiff_t slot = l.i < 0 ? 0 : 1 + (l.i & (p->ring_rows - 1));
    return p->scratch + (2 * (SINGLES + (~plane * p->channels + c) * (p->ring_rows + 2) + slot) + l.odd) * p->stride;
}

/* The neighbours of a line's pixels, before (side -1) or after (+1) them; zeros if none. */
INLINE const real *beside(const Block *p, int plane, ptrdiff_t c, Line l, int axis, int side)
{
    if (axis == l.axes - 1) return line(p, plane, c, other(l)) + l.odd - (side < 0);
    int exists = side < 0 ? l.before[axis] : l.after[axis];
    l.i = exists ? l.i + side * (axis ? 1 : p->height) : -1;
    return line(p, plane, c, l);
}

INLINE real weight(const Block *p, int axis, ptrdiff_t c) { return p->weights[axis * p->channels + c]; }

/* In the loops below, 0 is the depth, 1 the height (volumes only) and X the width. */
#define VOLUME (l.axes == 3)
#define X (l.axes - 1)

/* out = b - factor * D*v, where v starts at the given plane. */
INLINE void subtract_adjoint(const Block *p, Line l, ptrdiff_t c, int plane, real factor, real *out)
{
    const real *b = line(p, B, c, l);
    const real *v0 = line(p, plane, c, l), *back0 = beside(p, plane, c, l, 0, -1);
    const real *v1 = line(p, plane + 1, c, l), *back1 = beside(p, plane + 1, c, l, 1, -1);
    const real *vx = line(p, plane + X, c, l), *backx = beside(p, plane + X, c, l, X, -1);
    real w0 = factor * weight(p, 0, c), w1 = factor * weight(p, 1, c), wx = factor * weight(p, X, c);
    EACH(x) {
        real sum = b[x] + w0 * (v0[x] - back0[x]) + wx * (vx[x] - backx[x]);
        out[x] = VOLUME ? sum + w1 * (v1[x] - back1[x]) : sum;
    }
}

/* Gauss-Seidel on one line, from its neighbours, which all have the other colour. */
INLINE void relax(const Block *p, Line l, ptrdiff_t c, int from, int to)
{
    const real *rhs = line(p, RHS, c, l), *middle = single(p, MIDDLE, l), *ends = single(p, ENDS, l);
    const real *back0 = beside(p, from, c, l, 0, -1), *next0 = beside(p, from, c, l, 0, 1);
    const real *back1 = beside(p, from, c, l, 1, -1), *next1 = beside(p, from, c, l, 1, 1);
    const real *backx = beside(p, from, c, l, X, -1), *nextx = beside(p, from, c, l, X, 1);
    real *out = line(p, to, c, l), coupling = p->s * p->inverse_k;
    real c0 = coupling * weight(p, 0, c) * weight(p, 0, c);
    real c1 = coupling * weight(p, 1, c) * weight(p, 1, c);
    real cx = coupling * weight(p, X, c) * weight(p, X, c);
    real outer = 1 + p->lambda1 + c0 * (l.before[0] + l.after[0]) + c1 * (l.before[1] + l.after[1]);
    real in_middle = 1 / (outer + 2 * cx), at_end = 1 / (outer + (p->width > 1 ? cx : 0));
    EACH(x) {
        real sum = rhs[x] + c0 * (back0[x] + next0[x]) + cx * (backx[x] + nextx[x]);
        if (VOLUME) sum += c1 * (back1[x] + next1[x]);
        out[x] = sum * (middle[x] * in_middle + ends[x] * at_end);
    }
}

/* A vector at one pixel of one channel. In an image, `v1` is a constant 0. */
typedef struct { real v0, v1, vx; } Vector;

INLINE real dot(Vector a, Vector b, Line l) { return a.v0 * b.v0 + a.vx * b.vx + (VOLUME ? a.v1 * b.v1 : -0.0f); }

INLINE Vector mix(real f, Vector a, real g, Vector b)
{
    return (Vector){f * a.v0 + g * b.v0, f * a.v1 + g * b.v1, f * a.vx + g * b.vx};
}

/* A line of vectors, kept in one plane per axis. */
typedef struct { real *v0, *v1, *vx; } Field;

INLINE Field field(const Block *p, int plane, ptrdiff_t c, Line l)
{
    return (Field){line(p, plane, c, l), line(p, plane + 1, c, l), line(p, plane + X, c, l)};
}

#define LOAD(f, x) ((Vector){f.v0[x], VOLUME ? f.v1[x] : 0, f.vx[x]})

INLINE void store(Field f, ptrdiff_t x, Vector v, Line l)
{
    f.v0[x] = v.v0, f.vx[x] = v.vx;
    if (VOLUME) f.v1[x] = v.v1;
}

/* What it takes to form factor * Dw along a line. */
typedef struct { const real *w, *next0, *next1, *nextx, *has_right; Vector weights; } Slope;

INLINE Slope slope(const Block *p, Line l, ptrdiff_t c, real factor)
{
    return (Slope){line(p, SWEPT, c, l), beside(p, SWEPT, c, l, 0, 1), beside(p, SWEPT, c, l, 1, 1),
                   beside(p, SWEPT, c, l, X, 1), single(p, HAS_RIGHT, l),
                   {factor * weight(p, 0, c) * l.after[0], factor * weight(p, 1, c) * l.after[1],
                    factor * weight(p, X, c)}};
}

#define GRADIENT(g, x) ((Vector){g.weights.v0 * (g.next0[x] - g.w[x]), \
                                 VOLUME ? g.weights.v1 * (g.next1[x] - g.w[x]) : 0, \
                                 g.weights.vx * g.has_right[x] * (g.nextx[x] - g.w[x])})

/* The prox of t = 2v - z, and the relaxed update of z and u. With `measure`, keeps (w, y).
 * Coupled channels need a pass for their joint length first; a lone channel does not. */
INLINE void update(const Block *p, Line l, int coupled, int measure)
{
    real *scales = single(p, SPARE, l), *change = single(p, l.core ? CHANGE : SPARE + 1, l);
    real gamma = p->gamma, growth = p->growth, of_z = 2 * p->inverse_k - 1, of_slope = 2 * p->s * p->inverse_k;
    real kept = p->lambda3 / (p->lambda3 + p->s), radius = (1 - kept) * p->lambda2;
    real shortest = MAX(p->lambda2 * p->lambda2, TINY);
    /* z' = z + gamma (y - v) - (growth - 1)(t - y), with y = scale t and v = (t + z) / 2 */
    real new_y = gamma + growth - 1, new_t = 1 - growth - gamma / 2, new_z = 1 - gamma / 2;
    if (coupled) {
        CHANNELS(c) {
            Slope g = slope(p, l, c, of_slope);
            Field z = field(p, Z, c, l);
            real so_far = c > 0;
            EACH(x) {
                Vector t = mix(of_z, LOAD(z, x), 1, GRADIENT(g, x));
                scales[x] = so_far * scales[x] + dot(t, t, l);
            }
        }
        EACH(x) scales[x] = kept + radius / sqrt(MAX(scales[x], shortest));
    }
    CHANNELS(c) {
        Slope g = slope(p, l, c, of_slope);
        Field z = field(p, Z, c, l), y = field(p, Z + l.axes, c, l);
        EACH(x) {
            Vector old = LOAD(z, x), t = mix(of_z, old, 1, GRADIENT(g, x));
            real scale = coupled ? scales[x] : kept + radius / sqrt(MAX(dot(t, t, l), shortest));
            store(z, x, mix(new_y * scale + new_t, t, new_z, old), l);
            if (measure) {
                Vector dz = mix(gamma * (scale - 0.5f), t, -gamma / 2, old);
                store(y, x, (Vector){scale * t.v0, scale * t.v1, scale * t.vx}, l);
                change[x] += dot(dz, dz, l);
            }
        }
        if (measure) memcpy(line(p, W, c, l), g.w, p->stride * sizeof(real));
        if (l.red) continue; /* the sweep starts on red, so only the black pixels of u are state */
        real *u = line(p, U, c, l);
        EACH(x) {
            real du = gamma * (g.w[x] - u[x]);
            u[x] += du;
            if (measure) change[x] += du * du;
        }
    }
}

/* The line's share of the gap and the objective; the formulas are those of model.py. */
INLINE void add_gap(const Block *p, Line l)
{
    real *gg = single(p, SPARE, l), *yy = single(p, SPARE + 1, l), *gy = single(p, SPARE + 2, l);
    real *target = single(p, SPARE + 3, l);
    real *imbalance = single(p, IMBALANCE, l), *fidelity = single(p, FIDELITY, l);
    real *fenchel = single(p, FENCHEL, l), *penalty = single(p, PENALTY, l);
    real lambda1 = p->lambda1, lambda2 = p->lambda2, lambda3 = p->lambda3, inverse4 = p->inverse4;
    real half4 = inverse4 ? 0.5f / inverse4 : 0, half_inverse3 = lambda3 ? 0.5f / lambda3 : 0;
    real split = 1 / (1 + lambda3 * inverse4), shorten = p->shorten;
    CHANNELS(c) {
        Slope slopes = slope(p, l, c, 1);
        Field ys = field(p, Z + l.axes, c, l);
        const real *w = slopes.w, *b = line(p, B, c, l);
        real so_far = c > 0;
        subtract_adjoint(p, l, c, Z + l.axes, 1, target);
        EACH(x) {
            Vector g = GRADIENT(slopes, x), y = LOAD(ys, x);
            real off = w[x] - target[x] + lambda1 * w[x], error = w[x] - b[x];
            gg[x] = so_far * gg[x] + dot(g, g, l);
            yy[x] = so_far * yy[x] + dot(y, y, l);
            gy[x] = so_far * gy[x] + dot(g, y, l);
            imbalance[x] += off * off;
            fidelity[x] += 0.5f * (error * error + lambda1 * w[x] * w[x]);
        }
    }
    EACH(x) {
        real length = sqrt(gg[x]), edge = MAX(length - lambda2 * inverse4, 0) * split;
        real smooth = MIN(length, (lambda2 + lambda3 * edge) * inverse4);
        real h = edge * (lambda2 + 0.5f * lambda3 * edge) + half4 * smooth * smooth;
        real excess = MAX(sqrt(yy[x]) * shorten - lambda2, 0);
        penalty[x] += h;
        fenchel[x] += h - gy[x] + 0.5f * inverse4 * yy[x] + half_inverse3 * excess * excess;
    }
}

/* Moves the core's column sums into doubles, before rounding can lose anything that matters. */
INLINE void collect(const Block *p, double *sums)
{
    for (int k = 0; k < SUMS; k++) {
        real *columns = single(p, k, (Line){0});
        double total = 0;
        for (ptrdiff_t x = MAX(p->low[2], 0); x < MIN(p->high[2], p->width); x++)
            total += columns[(x & 1) * p->stride + (x >> 1)];
        sums[k] += total;
        memset(columns, 0, 2 * p->stride * sizeof(real));
    }
}

/* Asks for a row that the first stage will soon need, while the later stages compute. */
INLINE void fetch(const Block *p, int plane, ptrdiff_t c, ptrdiff_t i)
{
    const real *row = line(p, plane, c, (Line){.i = MIN(i, p->rows)});
    for (ptrdiff_t x = 0; x < 2 * p->stride; x += LANES) PREFETCH(row + x);
}

INLINE void finish(const Block *p, Line red, int coupled, int measure)
{
    for (int n = 0; n < 2; n++) update(p, n ? other(red) : red, coupled, measure);
    for (int n = 0; n < 2 && measure && red.core; n++) add_gap(p, n ? other(red) : red);
}

INLINE void pass(const Block *p, double *sums, int axes)
{
#define STAGE(behind) \
    (i = front - behind * p->height, 0 <= i && i < p->rows && (l = locate(p, i, axes), 1))
    for (ptrdiff_t front = 0, i; front < p->rows + 3 * p->height; front++) {
        Line l;
        if (STAGE(0)) CHANNELS(c) {
            subtract_adjoint(p, l, c, Z, p->inverse_k, line(p, RHS, c, l));
            subtract_adjoint(p, other(l), c, Z, p->inverse_k, line(p, RHS, c, other(l)));
            fetch(p, B, c, front + 1);
            relax(p, l, c, U, FIRST);
        }
        if (STAGE(1)) CHANNELS(c) {
            fetch(p, Z, c, front + 1);
            relax(p, other(l), c, FIRST, SWEPT);
        }
        if (STAGE(2)) CHANNELS(c) {
            fetch(p, Z + 1, c, front + 1);
            relax(p, l, c, SWEPT, SWEPT);
            if (axes == 3) fetch(p, Z + 2, c, front + 1);
            fetch(p, U, c, front + 1 + p->height);
        }
        if (STAGE(3)) {
            /* Spelled out so that each case is compiled with its flags constant. */
            if (p->channels > 1) p->measure ? finish(p, l, 1, 1) : finish(p, l, 1, 0);
            else p->measure ? finish(p, l, 0, 1) : finish(p, l, 0, 0);
            if (p->measure && (i % 128 == 127 || i == p->rows - 1)) collect(p, sums);
        }
    }
}

/* The rows of a ring: a power of two that spans the stages that read it. */
static ptrdiff_t ring_rows(ptrdiff_t height)
{
    ptrdiff_t rows = 4;
    while (rows < 2 * height + 1) rows *= 2;
    return rows;
}

static ptrdiff_t scratch_rows(const Block *p)
{
    return SINGLES + RINGS * p->channels * (ring_rows(p->height) + 2);
}

/* The scratch has scratch_rows() rows, which are zero before the first call. */
DISPATCHED static void sweep(const Block *block, double *sums)
{
    Block copy = *block, *p = &copy; /* a local, so that no store to a plane can alias it */
    p->ring_rows = ring_rows(p->height);
    p->inverse_k = 1 / (1 + p->s * p->inverse4);
    for (ptrdiff_t x = 0; x < p->width; x++) {
        Line l = {.odd = x & 1};
        int end = x == 0 || x == p->width - 1;
        single(p, HAS_RIGHT, l)[x / 2] = x < p->width - 1;
        single(p, ENDS, l)[x / 2] = end;
        single(p, MIDDLE, l)[x / 2] = !end;
    }
    if (p->axes == 3) pass(p, sums, 3); else pass(p, sums, 2);
}
