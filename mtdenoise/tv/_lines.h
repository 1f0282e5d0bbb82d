/* How a block lies in memory, and the stencils that the solvers and the gap share.
 *
 * A block is depth x height x width; an image has height 1. Its rows are numbered in order, so
 * the neighbours of row i are i +- 1 along the height and i +- height along the depth.
 *
 * A row is stored as two lines, its even columns and its odd ones, so a line is all red or all
 * black. Lines are padded with zeros to a multiple of LANES, and each plane has a row of zeros
 * before and after it. So no inner loop has a stride, a remainder or a case for an edge.
 */
#include "../core/_native.h"

#include <float.h>
#include <tgmath.h>

#ifdef DOUBLE
typedef double real;
#define CODE "d"
#define TINY DBL_MIN
#else
typedef float real;
#define CODE "f"
#define TINY FLT_MIN
#endif

#ifdef __AVX512F__
#define LANES 16
#else
#define LANES 8
#endif

#define EACH(x) PRAGMA(omp simd) for (ptrdiff_t x = 0; x < (p->span & -LANES); x++)
#define HEIGHTS(y, axes) for (ptrdiff_t y = 0; y < (axes == 3 ? p->height : 1); y++)
#define CHANNELS(c) for (ptrdiff_t c = 0; c < p->channels; c++)

/* Planes of the state: the data, the solver's image, and the image that is reported. Z is one
 * plane per axis. */
enum { B, U, W, Z };
/* Rings hold the last few rows of a stage's result, so that they stay in the cache. Y, the
 * reported dual variable, is one ring per axis. */
enum { RHS = -1, FIRST = -2, SWEPT = -3, Y = -6, RINGS = 6 };
/* Single rows of scratch: sums per column, masks of 0 and 1, and spares. */
enum { IMBALANCE, FENCHEL, PENALTY, FIDELITY, CHANGE, DISTANCE, SUMS };
enum { HAS_RIGHT = SUMS, MIDDLE, ENDS, SPARE, SINGLES = SPARE + 4 };

typedef struct {
    real *state, *scratch, *faces;
    const real *weights; /* (axis, channel) */
    ptrdiff_t channels, axes, depth, height, width, rows, ring_rows;
    ptrdiff_t plane_size, ring_size, face_size; /* in samples, for one channel */
    ptrdiff_t stride, span; /* a line's room, and how much of that holds samples, in whole vectors */
    ptrdiff_t low[3], high[3]; /* the core */
    real lambda1, lambda2, lambda3, inverse4, shorten, gamma;
    int measure;
    int reference; /* the plane of the clean image, or 0 if there is none */
} Block;

/* Line `odd` of row i, which is `at` a depth and height, and whether the row has neighbours along the two outer axes. */
typedef struct { ptrdiff_t i, at[2]; int odd, before[2], after[2], red, core, axes; } Line;

/* The red line of the row at depth z and height y. `axes` is a constant wherever this is inlined. */
INLINE Line locate(const Block *p, ptrdiff_t z, ptrdiff_t y, int axes)
{
    int core = p->low[0] <= z && z < p->high[0] && p->low[1] <= y && y < p->high[1];
    return (Line){axes == 3 ? z * p->height + y : z, {z, y}, (z + y) & 1, {z > 0, y > 0}, {z < p->depth - 1, y < p->height - 1}, 1, core, axes};
}

INLINE Line other(Line l) { l.odd ^= 1, l.red ^= 1; return l; }

INLINE real *single(const Block *p, int which, Line l) { return p->scratch + (2 * which + l.odd) * p->stride; }

/* A line of a plane or a ring. Row -1 is zeros. */
INLINE real *line(const Block *p, int plane, ptrdiff_t c, Line l)
{
    if (plane >= 0)
        return p->state + (plane * p->channels + c) * p->plane_size + (2 * (l.i + 1) + l.odd) * p->stride;
    /* Within a slab, y is read at most one row back, so those rings need only two rows. */
    ptrdiff_t rows = plane == Y + 1 || plane == Y + 2 ? 2 : p->ring_rows;
    ptrdiff_t slot = l.i < 0 ? 0 : 1 + (l.i & (rows - 1));
    return p->scratch + (~plane * p->channels + c) * p->ring_size + (2 * (SINGLES + slot) + l.odd) * p->stride;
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

/* out = from - factor * D*v, where v starts at the given plane. */
INLINE void subtract_adjoint(const Block *p, Line l, ptrdiff_t c, int from, int plane, real factor, real *out)
{
    const real *b = line(p, from, c, l);
    const real *v0 = line(p, plane, c, l), *back0 = beside(p, plane, c, l, 0, -1);
    const real *v1 = line(p, plane + 1, c, l), *back1 = beside(p, plane + 1, c, l, 1, -1);
    const real *vx = line(p, plane + X, c, l), *backx = beside(p, plane + X, c, l, X, -1);
    real w0 = factor * weight(p, 0, c), w1 = factor * weight(p, 1, c), wx = factor * weight(p, X, c);
    EACH(x) {
        real sum = b[x] + w0 * (v0[x] - back0[x]) + wx * (vx[x] - backx[x]);
        out[x] = VOLUME ? sum + w1 * (v1[x] - back1[x]) : sum;
    }
}

enum { REPLACE, OVER, OVER_AND_WATCH };

/* Gauss-Seidel for (a + coupling * D*D) out = rhs on one line, from its neighbours, which all
 * have the other colour. It may over-relax `out` by omega instead of replacing it,
 * and may then keep each column's `largest` change. */
INLINE void relax_by(const Block *p, Line l, ptrdiff_t c, real a, real coupling, int rhs_plane, int from, real *out,
                     int how, real omega, real *largest)
{
    const real *rhs = line(p, rhs_plane, c, l), *middle = single(p, MIDDLE, l), *ends = single(p, ENDS, l);
    const real *back0 = beside(p, from, c, l, 0, -1), *next0 = beside(p, from, c, l, 0, 1);
    const real *back1 = beside(p, from, c, l, 1, -1), *next1 = beside(p, from, c, l, 1, 1);
    const real *backx = beside(p, from, c, l, X, -1), *nextx = beside(p, from, c, l, X, 1);
    real c0 = coupling * weight(p, 0, c) * weight(p, 0, c);
    real c1 = coupling * weight(p, 1, c) * weight(p, 1, c);
    real cx = coupling * weight(p, X, c) * weight(p, X, c);
    real outer = a + c0 * (l.before[0] + l.after[0]) + (VOLUME ? c1 * (l.before[1] + l.after[1]) : 0);
    real in_middle = 1 / (outer + 2 * cx), at_end = 1 / (outer + (p->width > 1 ? cx : 0));
    EACH(x) {
        real sum = rhs[x] + c0 * (back0[x] + next0[x]) + cx * (backx[x] + nextx[x]);
        if (VOLUME) sum += c1 * (back1[x] + next1[x]);
        real target = sum * (middle[x] * in_middle + ends[x] * at_end);
        if (how == OVER_AND_WATCH) largest[x] = MAX(largest[x], fabs(target - out[x]));
        out[x] = how == REPLACE ? target : out[x] + omega * (target - out[x]);
    }
}

INLINE void relax(const Block *p, Line l, ptrdiff_t c, real a, real coupling, int rhs_plane, int from, real *out)
{
    relax_by(p, l, c, a, coupling, rhs_plane, from, out, REPLACE, 1, NULL);
}

/* A vector at one pixel of one channel. In an image, `v1` is a constant 0. */
typedef struct { real v0, v1, vx; } Vector;

INLINE real dot(Vector a, Vector b, Line l) { return a.v0 * b.v0 + a.vx * b.vx + (VOLUME ? a.v1 * b.v1 : -0.0f); }

INLINE Vector times(real f, Vector a) { return (Vector){f * a.v0, f * a.v1, f * a.vx}; }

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

/* What it takes to form factor * Dw along a line, for the image w in the given plane. */
typedef struct { const real *w, *next0, *next1, *nextx, *has_right; Vector weights; } Slope;

INLINE Slope slope(const Block *p, int plane, Line l, ptrdiff_t c, real factor)
{
    return (Slope){line(p, plane, c, l), beside(p, plane, c, l, 0, 1), beside(p, plane, c, l, 1, 1),
                   beside(p, plane, c, l, X, 1), single(p, HAS_RIGHT, l),
                   {factor * weight(p, 0, c) * l.after[0], factor * weight(p, 1, c) * l.after[1],
                    factor * weight(p, X, c)}};
}

#define GRADIENT(g, x) ((Vector){g.weights.v0 * (g.next0[x] - g.w[x]), \
                                 VOLUME ? g.weights.v1 * (g.next1[x] - g.w[x]) : 0, \
                                 g.weights.vx * g.has_right[x] * (g.nextx[x] - g.w[x])})

/* The prox of step * g2*, as the factor that it multiplies a vector by. */
typedef struct { real kept, radius, shortest; } Prox;

INLINE Prox prox_at(const Block *p, real step)
{
    real kept = p->lambda3 / (p->lambda3 + step);
    return (Prox){kept, (1 - kept) * p->lambda2, MAX(p->lambda2 * p->lambda2, TINY)};
}

INLINE real shrinkage(Prox prox, real squared) { return prox.kept + prox.radius / sqrt(MAX(squared, prox.shortest)); }

/* The prox's factor along a line, for the vectors of_z * z + of_slope * Dw of all the channels. */
INLINE void joint_shrinkage(const Block *p, Line l, Prox prox, int z_plane, real of_z, int w_plane, real of_slope, real *out)
{
    CHANNELS(c) {
        Slope g = slope(p, w_plane, l, c, of_slope);
        Field z = field(p, z_plane, c, l);
        real so_far = c > 0;
        EACH(x) {
            Vector t = mix(of_z, LOAD(z, x), 1, GRADIENT(g, x));
            out[x] = so_far * out[x] + dot(t, t, l);
        }
    }
    EACH(x) out[x] = shrinkage(prox, out[x]);
}

/* Asks for a row that will soon be needed, while the stages in between compute. */
INLINE void fetch(const Block *p, int plane, ptrdiff_t c, ptrdiff_t i)
{
    const real *row = line(p, plane, c, (Line){.i = MIN(i, p->rows)});
    for (ptrdiff_t x = 0; x < 2 * p->stride; x += 64 / sizeof(real)) __builtin_prefetch(row + x, 0, 2);
}

/* The rows of a ring: a power of two that spans the stages that read it, which is up to two slabs. */
static ptrdiff_t ring_rows(ptrdiff_t height)
{
    ptrdiff_t rows = 4;
    while (rows < 2 * height + 1) rows *= 2;
    return rows;
}

/* The scratch has this many rows, which are zero before the first call. */
static ptrdiff_t scratch_rows(const Block *p) { return SINGLES + RINGS * p->channels * (ring_rows(p->height) + 2); }

INLINE void mark_edges(const Block *p)
{
    for (ptrdiff_t x = 0; x < p->width; x++) {
        Line l = {.odd = x & 1};
        int end = x == 0 || x == p->width - 1;
        single(p, HAS_RIGHT, l)[x / 2] = x < p->width - 1;
        single(p, ENDS, l)[x / 2] = end;
        single(p, MIDDLE, l)[x / 2] = !end;
    }
}
