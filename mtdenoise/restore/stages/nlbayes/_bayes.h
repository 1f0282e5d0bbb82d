/* The change that one group makes to its guide; bayes.py has the formula.
 *
 * Let X hold the guide's k patches less their mean, R the noisy patches less the guide's, and
 * Z = N^-1 X. By Woodbury's identity the change is X (Z'X + kI)^-1 (Z'R - kI), a system of k by k.
 */
enum { TILE_ROWS = 4, TILE_VECTORS = 2, MOST_SAMPLES = 144 };
static const float LARGEST_TRACE = 1e8f;

typedef struct {
    const float *guide, *residual, *precision, *taper;
    float *total;
    Shape shape;
    ptrdiff_t samples, area; /* `precision` has a matrix for each `area` samples, unless that is 0 */
} Pictures;

typedef struct {
    Row x[MOST_SAMPLES + QUAD], r[MOST_SAMPLES + QUAD], z[MOST_SAMPLES + QUAD];
    Row gram[MEMBERS], scaled[MEMBERS], weights[MEMBERS];
} Group;

/* A matrix whose entry (i, s) is at[i * down + s * along]. */
typedef struct { const float *at; ptrdiff_t down, along; } Factor;

/* out = left right, with the rows rounded up to whole tiles. `upper` leaves out tiles below the diagonal. */
INLINE void multiply(Row *out, ptrdiff_t rows, Factor left, const Row *right, ptrdiff_t terms, int upper)
{
    for (ptrdiff_t i = 0; i < rows; i += TILE_ROWS)
        for (int v = upper ? i / (TILE_VECTORS * WIDTH) * TILE_VECTORS : 0; v < PER_ROW; v += TILE_VECTORS) {
            vec sums[TILE_ROWS][TILE_VECTORS] = {0};
            PRAGMA(GCC unroll 2) for (ptrdiff_t s = 0; s < terms; s++)
                REPEAT(r, TILE_ROWS) REPEAT(c, TILE_VECTORS)
                    sums[r][c] += left.at[(i + r) * left.down + s * left.along] * right[s].v[v + c];
            REPEAT(r, TILE_ROWS) REPEAT(c, TILE_VECTORS) out[i + r].v[v + c] = sums[r][c];
        }
}

INLINE void centre(Row *row)
{
    vec sum = row->v[0];
    for (int v = 1; v < PER_ROW; v++) sum += row->v[v];
    float mean = sum_of_lanes(sum) / MEMBERS;
    REPEAT(v, PER_ROW) row->v[v] -= mean;
}

/* Takes earlier rows from row i of both matrices. The Gram matrix matters from vector `first` on. */
INLINE void eliminate(Group *group, int i, int first)
{
    Row *gram = group->gram, *weights = group->weights;
    vec left[PER_ROW], right[PER_ROW];
    REPEAT(v, PER_ROW) left[v] = gram[i].v[v], right[v] = weights[i].v[v];
    for (int p = 0; p < i; p++) {
        float factor = group->scaled[p].at[i];
        REPEAT(v, PER_ROW) if (v >= first) left[v] -= factor * gram[p].v[v];
        REPEAT(v, PER_ROW) right[v] -= factor * weights[p].v[v];
    }
    REPEAT(v, PER_ROW) gram[i].v[v] = left[v], weights[i].v[v] = right[v];
}

/* weights = gram^-1 weights, by the LDL' factorisation. The ridge keeps each pivot above MEMBERS. */
SEPARATE void solve(Group *group)
{
    Row *scaled = group->scaled, *weights = group->weights;
    float inverse[MEMBERS];
    for (int i = 0; i < MEMBERS; i++) {
        i < MEMBERS / 2 ? eliminate(group, i, 0) : eliminate(group, i, PER_ROW / 2);
        inverse[i] = 1 / MAX(group->gram[i].at[i], MEMBERS);
        REPEAT(v, PER_ROW) scaled[i].v[v] = inverse[i] * group->gram[i].v[v];
    }
    for (int i = MEMBERS - 1; i >= 0; i--) {
        vec right[PER_ROW];
        REPEAT(v, PER_ROW) right[v] = inverse[i] * weights[i].v[v];
        for (int p = MEMBERS - 1; p > i; p--) REPEAT(v, PER_ROW) right[v] -= scaled[i].at[p] * weights[p].v[v];
        REPEAT(v, PER_ROW) weights[i].v[v] = right[v];
    }
}

static void add_change(const Pictures *in, const int32_t *members, Group *group)
{
    gather(in->guide, in->shape, members, group->x);
    gather(in->residual, in->shape, members, group->r);
    for (ptrdiff_t s = 0; s < in->samples; s++) centre(&group->x[s]);
    for (ptrdiff_t s = 0; in->area && s < in->samples; s += in->area)
        multiply(group->z + s, in->area, (Factor){in->precision + s * in->area, in->area, 1}, group->x + s, in->area, 0);

    Factor z_transposed = {(float *)(in->area ? group->z : group->x), 1, MEMBERS};
    multiply(group->gram, MEMBERS, z_transposed, group->x, in->samples, 1);
    multiply(group->weights, MEMBERS, z_transposed, group->r, in->samples, 0);
    float trace = 0;
    for (int j = 0; j < MEMBERS; j++) {
        trace += group->gram[j].at[j];
        group->gram[j].at[j] += MEMBERS;
        group->weights[j].at[j] -= MEMBERS;
    }
    if (!(trace < LARGEST_TRACE)) return;
    solve(group);
    multiply(group->z, in->samples, (Factor){(float *)group->x, MEMBERS, 1}, group->weights, MEMBERS, 0);
    scatter(in->total, in->shape, members, group->z, in->taper);
}
