/* The fast solver (see fast.py for the mathematics), as a pass over rows.
 *
 * Each stage needs the stage before it one slab ahead, so the stages chase each other down the
 * block and hand rows over in the rings: RHS, then FIRST for the red pixels after the first
 * half-sweep, then SWEPT for the finished w.
 */

/* The dual step s, the ratio of the next step to it, 1/k, and whether it is the first of a pass. */
typedef struct { real s, growth, inverse_k; int leads; } Step;

/* The prox of t = 2v - z, and the relaxed update of z and u. With `measure`, keeps (w, y).
 * Coupled channels need a pass for their joint length first; a lone channel does not. */
INLINE void update(const Block *p, Step step, Line l, int coupled, int measure)
{
    real *scales = single(p, SPARE, l), *change = single(p, l.core ? CHANGE : SPARE + 1, l);
    real gamma = p->gamma, of_z = 2 * step.inverse_k - 1, of_slope = 2 * step.s * step.inverse_k;
    Prox prox = prox_at(p, step.s);
    /* z' = z + gamma (y - v) - (growth - 1)(t - y), with y = scale t and v = (t + z) / 2 */
    real new_y = gamma + step.growth - 1, new_t = 1 - step.growth - gamma / 2, new_z = 1 - gamma / 2;
    if (coupled) joint_shrinkage(p, l, prox, Z, of_z, SWEPT, of_slope, scales);
    CHANNELS(c) {
        Slope g = slope(p, SWEPT, l, c, of_slope);
        Field z = field(p, Z, c, l), y = field(p, Y, c, l);
        EACH(x) {
            Vector old = LOAD(z, x), t = mix(of_z, old, 1, GRADIENT(g, x));
            real scale = coupled ? scales[x] : shrinkage(prox, dot(t, t, l));
            store(z, x, mix(new_y * scale + new_t, t, new_z, old), l);
            if (measure) {
                Vector dz = mix(gamma * (scale - 0.5f), t, -gamma / 2, old);
                store(y, x, times(scale, t), l);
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

INLINE void finish(const Block *p, Step step, Line red, int coupled, int measure, double *sums)
{
    for (int n = 0; n < 2; n++) update(p, step, n ? other(red) : red, coupled, measure);
    if (measure) measure_row(p, red, SWEPT, coupled, sums);
}

enum { STAGES = 4, MOST_AT_ONCE = 6 };

/* Moves one iteration's stages on by a slab: the first to depth z, and each next one behind it. */
INLINE void advance_stages(const Block *p, Step step, ptrdiff_t z, double *sums, int axes)
{
#define STAGE(behind) (0 <= z - behind && z - behind < p->depth && (l = locate(p, z - behind, y, axes), 1))
    real a = 1 + p->lambda1, coupling = step.s * step.inverse_k;
    HEIGHTS(y, axes) {
        Line l;
        if (STAGE(0)) CHANNELS(c) {
            subtract_adjoint(p, l, c, B, Z, step.inverse_k, line(p, RHS, c, l));
            subtract_adjoint(p, other(l), c, B, Z, step.inverse_k, line(p, RHS, c, other(l)));
            relax(p, l, c, a, coupling, RHS, U, line(p, FIRST, c, l));
            if (!step.leads) continue;
            fetch(p, B, c, l.i + 1), fetch(p, U, c, l.i + 1 + p->height);
            for (int axis = 0; axis < axes; axis++) fetch(p, Z + axis, c, l.i + 1);
        }
        if (STAGE(1)) CHANNELS(c) relax(p, other(l), c, a, coupling, RHS, FIRST, line(p, SWEPT, c, other(l)));
        if (STAGE(2)) CHANNELS(c) relax(p, l, c, a, coupling, RHS, SWEPT, line(p, SWEPT, c, l));
        if (STAGE(3)) {
            if (p->measure) CHANNELS(c) fetch(p, W, c, l.i + 1);
            /* Spelled out so that each case is compiled with its flag constant. */
            p->measure ? finish(p, step, l, p->channels > 1, 1, sums) : finish(p, step, l, p->channels > 1, 0, sums);
        }
    }
}

/* A version for each number of axes, and for a lone channel, whose loops over channels then vanish.
 * The block is passed by value, so that no store to a plane can alias it. */
#define VERSION(name, axes, lone)                                           \
    static void name(Block block, Step step, ptrdiff_t z, double *sums)     \
    {                                                                       \
        block.channels = lone ? 1 : MAX(block.channels, 2);                 \
        advance_stages(&block, step, z, sums, axes);                        \
    }

VERSION(grey_image, 2, 1)
VERSION(colour_image, 2, 0)
VERSION(grey_volume, 3, 1)
VERSION(colour_volume, 3, 0)

/* Several iterations in one pass, each with its own scratch, and just behind the one before. So the
 * state comes from memory once for them all. `tuning` has each one's step and the step's growth,
 * and only the last can be measured. */
static void fast_iterations(Block block, const real *tuning, ptrdiff_t count, double *sums)
{
    void (*advance)(Block, Step, ptrdiff_t, double *) =
        block.axes == 3 ? (block.channels == 1 ? grey_volume : colour_volume)
                        : (block.channels == 1 ? grey_image : colour_image);
    Block blocks[MOST_AT_ONCE];
    Step steps[MOST_AT_ONCE];
    for (ptrdiff_t k = 0; k < count; k++) {
        real s = tuning[2 * k];
        steps[k] = (Step){s, tuning[2 * k + 1], 1 / (1 + s * block.inverse4), k == 0};
        blocks[k] = block;
        blocks[k].scratch += k * scratch_rows(&block) * 2 * block.stride;
        blocks[k].measure &= k == count - 1;
        mark_edges(&blocks[k]);
    }
    for (ptrdiff_t z = 0; z < block.depth + count * STAGES; z++)
        for (ptrdiff_t k = 0; k < count; k++) advance(blocks[k], steps[k], z - k * STAGES, sums);
}
