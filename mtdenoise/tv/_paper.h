/* One iteration of the paper's Algorithm 1 (two copies of the variable) or of Douglas-Rachford
 * in the product space (three). paper.py is the readable form of both.
 *
 * Their one non-local step is to solve (I + D*D) w = p - D*q. That system is well conditioned, so
 * a few over-relaxed sweeps from the last iteration's w solve it to rounding, with no transform.
 * The right-hand side is kept in plane U.
 */

typedef struct { int copies; real omega, enough; } Splitting;

enum { FIRST_SWEEPS = 4, MOST_IN_A_PASS = 16, MOST_SWEEPS = 200 };

/* Copy k is an image p and a field q. The first q is Z, and the rest follow in turn. */
INLINE int p_plane(int k, int axes) { return Z + axes + k * (axes + 1); }
INLINE int q_plane(int k, int axes) { return p_plane(k, axes) - axes; }

INLINE void over_relax(const Block *p, Line l, ptrdiff_t c, real omega, real *largest)
{
    /* Spelled out so that each case is compiled with its flag constant. */
    if (largest) relax_by(p, l, c, 1, 1, U, W, line(p, W, c, l), OVER_AND_WATCH, omega, largest);
    else relax_by(p, l, c, 1, 1, U, W, line(p, W, c, l), OVER, omega, NULL);
}

/* Several sweeps in one pass, each two slabs behind the one before, so that the rows stay in the
 * cache. The `first` pass also forms the right-hand side. Returns the last sweep's largest change. */
INLINE real sweep(const Block *p, ptrdiff_t c, real omega, int sweeps, int first, int axes)
{
    real *largest = single(p, SPARE, (Line){0}), overall = 0;
    EACH(x) largest[x] = 0;
    for (ptrdiff_t z = 0; z < p->depth + 2 * sweeps; z++) {
        if (first && z < p->depth) HEIGHTS(y, axes) for (int n = 0; n < 2; n++) {
            Line l = n ? other(locate(p, z, y, axes)) : locate(p, z, y, axes);
            subtract_adjoint(p, l, c, p_plane(0, axes), Z, 1, line(p, U, c, l));
        }
        /* Red lines and black ones take turns. */
        for (ptrdiff_t behind = MAX(z + 1 - p->depth, 0); behind <= MIN(z, 2 * sweeps - 1); behind++) HEIGHTS(y, axes) {
            Line l = locate(p, z - behind, y, axes);
            over_relax(p, behind % 2 ? other(l) : l, c, omega, behind / 2 == sweeps - 1 ? largest : NULL);
        }
    }
    for (ptrdiff_t x = 0; x < p->span; x++) overall = MAX(overall, largest[x]);
    return overall;
}

INLINE void solve_linear(const Block *p, Splitting method, ptrdiff_t c, int axes)
{
    for (int done = 0, sweeps = FIRST_SWEEPS; done < MOST_SWEEPS;) {
        real change = sweep(p, c, method.omega, sweeps, done == 0, axes);
        if (!(change > method.enough)) return;
        done += sweeps;
        /* Each sweep leaves omega - 1 of the error. */
        real needed = ceil(log(method.enough / change) / log(MAX(method.omega - 1, (real)0.01)));
        sweeps = needed < MOST_IN_A_PASS ? MAX(needed, 1) : MOST_IN_A_PASS;
    }
}

/* Updates one component of the copies, given the first two resolvents' results. The third
 * resolvent multiplies by `factor`. Returns the squared change. */
INLINE real update_component(const Block *p, int copies, real *z0, real *z1, real *z2, real x0, real x1, real factor)
{
    if (copies == 2) {
        real x2 = factor * (x0 + x1 - *z1), d0 = p->gamma * (x1 - x0), d1 = p->gamma * (x2 - x1);
        *z0 += d0, *z1 += d1;
        return d0 * d0 + d1 * d1;
    }
    real x2 = factor * *z2, diagonal = (2 * (x0 + x1 + x2) - (*z0 + *z1 + *z2)) * ((real)1 / 3);
    real d0 = p->gamma * (diagonal - x0), d1 = p->gamma * (diagonal - x1), d2 = p->gamma * (diagonal - x2);
    *z0 += d0, *z1 += d1, *z2 += d2;
    return d0 * d0 + d1 * d1 + d2 * d2;
}

/* Algorithm 1 gives the second resolvent z1 + x0 - z0, and Douglas-Rachford gives it z1. */
INLINE void update_copies(const Block *p, Line l, int copies)
{
    real *scales = single(p, SPARE, l), *change = single(p, l.core ? CHANGE : SPARE + 1, l);
    real chained = copies == 2, shrink_p = 1 / (1 + p->lambda1), shrink_q = 1 / (1 + p->inverse4);
    int last = copies - 1;
    joint_shrinkage(p, l, prox_at(p, 1), q_plane(1, l.axes), 1, W, chained, scales);
    CHANNELS(c) {
        const real *b = line(p, B, c, l), *w = line(p, W, c, l);
        real *p0 = line(p, p_plane(0, l.axes), c, l), *p1 = line(p, p_plane(1, l.axes), c, l);
        for (int plane = 0; plane <= p_plane(last, l.axes) && l.red; plane++)
            if (plane != U) fetch(p, plane, c, l.i + 1 + (plane == W) * p->height);
        if (p->reference && l.red) fetch(p, p->reference, c, l.i + 1);
        real *p2 = line(p, p_plane(last, l.axes), c, l);
        EACH(x) {
            real given = copies == 2 ? p1[x] + w[x] - p0[x] : p1[x];
            change[x] += update_component(p, copies, p0 + x, p1 + x, p2 + x, w[x], (given + b[x]) / 2, shrink_p);
        }
        for (int axis = 0; axis < l.axes; axis++) {
            const real *next = beside(p, W, c, l, axis, 1), *has_right = single(p, HAS_RIGHT, l);
            real *q0 = line(p, Z + axis, c, l), *q1 = line(p, q_plane(1, l.axes) + axis, c, l);
            real *q2 = line(p, q_plane(last, l.axes) + axis, c, l), *y = line(p, Y + axis, c, l);
            real along_row = axis == X ? weight(p, axis, c) : 0, across = axis == X ? 0 : weight(p, axis, c) * l.after[axis];
            EACH(x) {
                real gradient = (along_row * has_right[x] + across) * (next[x] - w[x]);
                y[x] = scales[x] * (q1[x] + chained * gradient);
                change[x] += update_component(p, copies, q0 + x, q1 + x, q2 + x, q0[x] + gradient, y[x], shrink_q);
            }
        }
    }
}

INLINE void update_all(const Block *p, int copies, double *sums, int axes)
{
    for (ptrdiff_t z = 0; z < p->depth; z++) HEIGHTS(y, axes) {
        Line red = locate(p, z, y, axes);
        for (int n = 0; n < 2; n++) {
            Line l = n ? other(red) : red;
            copies == 2 ? update_copies(p, l, 2) : update_copies(p, l, 3);
        }
        if (p->measure) measure_row(p, red, W, 1, sums);
    }
    if (!p->measure) memset(single(p, CHANGE, (Line){0}), 0, 2 * p->stride * sizeof(real));
}

/* The block is passed by value, so that no store to a plane can alias it. */
SEPARATE void solve_channel(Block block, Splitting method, ptrdiff_t c)
{
    block.axes == 3 ? solve_linear(&block, method, c, 3) : solve_linear(&block, method, c, 2);
}

SEPARATE void update_block(Block block, int copies, double *sums)
{
    block.axes == 3 ? update_all(&block, copies, sums, 3) : update_all(&block, copies, sums, 2);
}

static void paper_iteration(Block block, Splitting method, double *sums)
{
    mark_edges(&block);
    for (ptrdiff_t c = 0; c < block.channels; c++) solve_channel(block, method, c);
    update_block(block, method.copies, sums);
}
