/* The duality gap and the objective, summed a line at a time. The formulas are those of model.py. */

/* Adds the terms that depend on a pixel's |Dw|², |y|² and <Dw, y>. `plain` says that λ3 = 0. */
INLINE void add_huber(const Block *p, int plain, real gg, real yy, real gy, real *penalty, real *fenchel)
{
    real lambda2 = p->lambda2, lambda3 = p->lambda3, inverse4 = p->inverse4;
    real half4 = inverse4 ? 0.5f / inverse4 : 0, length = sqrt(gg);
    real edge = MAX(length - lambda2 * inverse4, 0), steepness = lambda2, beyond = 0;
    if (!plain) {
        real excess = MAX(sqrt(yy) * p->shorten - lambda2, 0);
        edge *= 1 / (1 + lambda3 * inverse4);
        steepness += lambda3 * edge;
        beyond = 0.5f / lambda3 * excess * excess;
    }
    real smooth = MIN(length, steepness * inverse4);
    real h = edge * (plain ? lambda2 : 0.5f * (lambda2 + steepness)) + half4 * smooth * smooth;
    *penalty += h;
    *fenchel += h - gy + 0.5f * inverse4 * yy + beyond;
}

/* The clean image is NaN where it is unknown, and NaN is not greater than 0. */
INLINE void add_distance(const Block *p, Line l, const real *w, const real *clean)
{
    real *distance = single(p, DISTANCE, l);
    EACH(x) distance[x] += MAX((w[x] - clean[x]) * (w[x] - clean[x]), 0);
}

/* The line's share of the sums, for the image w in the given plane and the stored y. */
INLINE void add_gap(const Block *p, Line l, int w_plane, int coupled, int plain)
{
    real *gg = single(p, SPARE, l), *yy = single(p, SPARE + 1, l), *gy = single(p, SPARE + 2, l);
    real *target = single(p, SPARE + 3, l);
    real *imbalance = single(p, IMBALANCE, l), *fidelity = single(p, FIDELITY, l);
    real *fenchel = single(p, FENCHEL, l), *penalty = single(p, PENALTY, l);
    CHANNELS(c) {
        Slope slopes = slope(p, w_plane, l, c, 1);
        Field ys = field(p, Y, c, l);
        const real *w = slopes.w, *b = line(p, B, c, l);
        real so_far = c > 0;
        subtract_adjoint(p, l, c, B, Y, 1, target);
        EACH(x) {
            real off = w[x] - target[x] + p->lambda1 * w[x], error = w[x] - b[x];
            imbalance[x] += off * off;
            fidelity[x] += 0.5f * (error * error + p->lambda1 * w[x] * w[x]);
        }
        if (p->reference) add_distance(p, l, w, line(p, p->reference, c, l));
        EACH(x) {
            Vector g = GRADIENT(slopes, x), y = LOAD(ys, x);
            if (coupled) {
                gg[x] = so_far * gg[x] + dot(g, g, l);
                yy[x] = so_far * yy[x] + dot(y, y, l);
                gy[x] = so_far * gy[x] + dot(g, y, l);
            } else {
                add_huber(p, plain, dot(g, g, l), dot(y, y, l), dot(g, y, l), penalty + x, fenchel + x);
            }
        }
    }
    if (coupled) EACH(x) add_huber(p, plain, gg[x], yy[x], gy[x], penalty + x, fenchel + x);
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

/* Keeps the layers of y that lie just before the two ends of the core, along each axis. They are
 * all that the seams between blocks need of it. */
INLINE void keep_faces(const Block *p, Line l)
{
    for (int side = 0; side < 2; side++) CHANNELS(c) for (int axis = 0; axis < l.axes; axis++) {
        ptrdiff_t layer = (side ? p->high : p->low)[axis == X ? 2 : axis] - 1;
        real *face = p->faces + ((axis * 2 + side) * p->channels + c) * p->face_size;
        l.odd = axis == X && layer & 1;
        if (axis == X && 0 <= layer && layer < p->width)
            face[l.i] = line(p, Y + axis, c, l)[layer / 2];
        else if (axis != X && l.at[axis] == layer)
            memcpy(face + l.at[!axis] * 2 * p->stride, line(p, Y + axis, c, l), 2 * p->stride * sizeof(real));
    }
}

enum { ROWS_PER_COLLECTION = 128 };

/* Measures a row, whose y and that of the rows before it are in the rings. */
INLINE void measure_row(const Block *p, Line red, int w_plane, int coupled, double *sums)
{
    keep_faces(p, red);
    for (int n = 0; n < 2 && red.core; n++) {
        Line l = n ? other(red) : red;
        /* Spelled out so that each case is compiled with its flag constant. */
        p->lambda3 ? add_gap(p, l, w_plane, coupled, 0) : add_gap(p, l, w_plane, coupled, 1);
    }
    if ((red.i + 1) % ROWS_PER_COLLECTION == 0 || red.i == p->rows - 1) collect(p, sums);
}
