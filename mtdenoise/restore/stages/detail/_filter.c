/* The detail filter on a block: it feeds _patches.h, and averages what that finds.
 *
 * Each plane is cut into cells of 8 x 8 and stored as 64 runs, one for each position in a cell,
 * with the cells in order along a run. One sample of consecutive patches is then contiguous,
 * whatever the shift of their grid. The first 7 rows and columns and the last row and column of
 * cells are a margin, which takes what patches that wrap round the edge put there.
 * Only a strip of STRIP rows of cells, and the one below it, is held at a time. A volume's
 * planes go through a ring buffer, which has a slot for each plane that one patch spans.
 */
#include "_patches.h"

/* The four arrays of runs, which lie one after another. */
enum { PICTURE, PILOT, TOTAL, WEIGHT, ARRAYS, ACCUMULATORS = ARRAYS - TOTAL };

/* So many rows are a whole number of batches. */
enum { STRIP = LANES };

typedef struct {
    const float *given[2];                  /* the picture and the pilot, (plane, height, width) */
    const int32_t *rows, *columns, *passes; /* a pass is a first plane, and a shift in y and x. They are sorted by plane */
    float *noise;                           /* the result, (plane, kept rows, kept columns) */
    ptrdiff_t planes, height, width, down, across, pass_count, top, left, kept_rows, kept_columns;
    ptrdiff_t straight[2]; /* between these, the columns are consecutive and not mirrored */
    float *runs, *line;    /* the line has room for one row */
    float *carried;        /* each plane's TOTAL and WEIGHT in the row of cells below the last strip */
    ptrdiff_t run_length;
    ptrdiff_t slots;       /* the planes in the ring buffer */
    ptrdiff_t offsets[SIDE][SIDE][AREA]; /* of a patch's samples, for each shift of the grid */
} Job;

/* Where the first cell's sample (y, x) lies. Either may reach into the next cell. */
INLINE float *sample(const Job *job, int array, ptrdiff_t plane, ptrdiff_t y, ptrdiff_t x)
{
    ptrdiff_t run = (array * job->slots + plane % job->slots) * AREA + (y & 7) * SIDE + (x & 7);
    return job->runs + run * job->run_length + (y >> 3) * job->across + (x >> 3);
}

/* Takes in so many rows of the picture or the pilot, from the strip's `first` on. */
static void spread(const Job *job, int array, ptrdiff_t plane, ptrdiff_t first, ptrdiff_t count)
{
    const ptrdiff_t across = job->across, stride = job->run_length, start = job->straight[0], stop = job->straight[1];
    float *line = job->line;
    for (ptrdiff_t y = 0; y < count; y++) {
        const float *row = job->given[array] + (plane * job->height + job->rows[first + y]) * job->width;
        for (ptrdiff_t x = 0; x < start; x++) line[x] = row[job->columns[x]];
        memcpy(line + start, row + job->columns[start], (stop - start) * sizeof(float));
        for (ptrdiff_t x = stop; x < SIDE * across; x++) line[x] = row[job->columns[x]];
        float *runs = sample(job, array, plane, y, 0);
        PRAGMA(omp simd) for (ptrdiff_t cell = 0; cell < across; cell++)
            REPEAT(x, SIDE) runs[x * stride + cell] = line[SIDE * cell + x];
    }
}

/* Gives out the strip's rows that are finished and wanted. */
static void average(const Job *job, ptrdiff_t plane, ptrdiff_t first)
{
    const ptrdiff_t across = job->across, stride = job->run_length;
    float *line = job->line;
    ptrdiff_t stop = MIN(first + SIDE * STRIP, job->top + job->kept_rows);
    for (ptrdiff_t y = MAX(first, job->top); y < stop; y++) {
        float *totals = sample(job, TOTAL, plane, y - first, 0), *weights = sample(job, WEIGHT, plane, y - first, 0);
        for (ptrdiff_t run = 0; run < SIDE * stride; run += stride)
            PRAGMA(omp simd) for (ptrdiff_t i = run; i < run + across; i++) totals[i] /= MAX(weights[i], 1e-30f);
        PRAGMA(omp simd) for (ptrdiff_t cell = 0; cell < across; cell++)
            REPEAT(x, SIDE) line[SIDE * cell + x] = totals[x * stride + cell];
        float *row = job->noise + (plane * job->kept_rows + y - job->top) * job->kept_columns;
        memcpy(row, line + job->left, job->kept_columns * sizeof(float));
    }
}

/* Loads a plane's strip, `rows` cells tall from pixel row `first`. Its top cells start with the carried sums. */
static void begin_plane(const Job *job, ptrdiff_t plane, ptrdiff_t first, ptrdiff_t rows)
{
    for (int array = PICTURE; array <= PILOT; array++) spread(job, array, plane, first, SIDE * (rows + 1));
    const float *carried = job->carried + plane * ACCUMULATORS * AREA * job->across;
    for (int array = TOTAL; array <= WEIGHT; array++)
        for (int i = 0; i < AREA; i++, carried += job->across) {
            float *run = sample(job, array, plane, i / SIDE, i % SIDE);
            memcpy(run, carried, job->across * sizeof(float));
            memset(run + job->across, 0, (job->run_length - job->across) * sizeof(float));
        }
}

/* Writes a plane's strip to the result, and saves the sums of the cells below it for the next strip. */
static void finish_plane(const Job *job, ptrdiff_t plane, ptrdiff_t first, ptrdiff_t rows)
{
    float *carried = job->carried + plane * ACCUMULATORS * AREA * job->across;
    for (int array = TOTAL; array <= WEIGHT; array++)
        for (int i = 0; i < AREA; i++, carried += job->across)
            memcpy(carried, sample(job, array, plane, SIDE * rows + i / SIDE, i % SIDE), job->across * sizeof(float));
    average(job, plane, first);
}

/* One pass over the LANES patches that begin in `cell` and those after it. */
static void filter_batch(const Job *job, const Network *net, Room room, ptrdiff_t cell, const int32_t *pass)
{
    Samples in[ARRAYS];
    for (int array = 0; array < ARRAYS; array++) {
        in[array].offsets = job->offsets[pass[1]][pass[2]];
        for (int plane = 0; plane < net->planes; plane++) in[array].starts[plane] = sample(job, array, pass[0] + plane, 0, 0) + cell;
    }
    transform(in[PICTURE], room.measured, net->planes, net->depth);
    transform(in[PILOT], room.guessed, net->planes, net->depth);
    find_noise(net, room);
    add_back(room.measured, room.outputs + net->planes * AREA, net->table[WINDOW], in[TOTAL], in[WEIGHT], net->planes, net->depth);
}

/* Filters one strip of every plane. Each step loads the ring's newest plane, runs the passes that
 * begin at its oldest, `plane`, and writes that out. While `plane` is negative, the ring is filling. */
static void filter_strip(const Job *job, const Network *net, Room room, ptrdiff_t first, ptrdiff_t rows)
{
    for (ptrdiff_t plane = 1 - job->slots, start = 0, stop = 0; plane < job->planes; plane++, start = stop) {
        if (plane + job->slots <= job->planes) begin_plane(job, plane + job->slots - 1, first, rows);
        while (stop < job->pass_count && job->passes[3 * stop] == plane) stop++;
        for (ptrdiff_t cell = 0; cell < rows * job->across; cell += LANES)
            for (ptrdiff_t pass = start; pass < stop; pass++) filter_batch(job, net, room, cell, job->passes + 3 * pass);
        if (plane >= 0) finish_plane(job, plane, first, rows);
    }
}

static void find_offsets(Job *job)
{
    for (int y = 0; y < SIDE; y++) for (int x = 0; x < SIDE; x++) for (int i = 0; i < AREA; i++)
        job->offsets[y][x][i] = sample(job, PICTURE, 0, y + i / SIDE, x + i % SIDE) - job->runs;
}

static void find_straight(Job *job)
{
    ptrdiff_t start = job->left, stop = start + 1;
    while (stop < SIDE * job->across && job->columns[stop] == job->columns[stop - 1] + 1) stop++;
    job->straight[0] = start, job->straight[1] = stop;
}

/* Returns 0 if there is not enough memory. */
static int run(Job *job, const Network *net)
{
    enum { LINE = 16 }; /* floats in a cache line */
    /* An odd number of lines, so that the runs do not compete for the same few cache sets. */
    job->run_length = (((MIN(job->down, STRIP + 1) * job->across + LANES) / LINE + 1) | 1) * LINE;
    job->slots = net->planes;
    ptrdiff_t count = net->planes * AREA, hidden = PANEL * net->first.panels;
    ptrdiff_t batches = 3 * count + 2 * hidden + MAX(PANEL * net->last.panels, hidden);
    ptrdiff_t floats = batches * LANES + ARRAYS * count * job->run_length;
    float *memory = calloc(LINE + floats + (SIDE + job->planes * ACCUMULATORS * AREA) * job->across, sizeof(float));
    if (!memory) return 0;
    Batch *start = (Batch *)(memory + (-(uintptr_t)memory / sizeof(float)) % LINE);
    Batch *layers = start + 3 * count;
    Room room = {.measured = start, .guessed = start + count, .features = (Pairs *)(start + 2 * count),
                 .hidden = layers, .inputs = (Pairs *)(layers + hidden), .outputs = layers + 2 * hidden};
    job->runs = (float *)(start + batches), job->line = (float *)start + floats;
    job->carried = job->line + SIDE * job->across;
    find_offsets(job);
    find_straight(job);

    for (ptrdiff_t done = 0; done < job->down - 1; done += STRIP)
        filter_strip(job, net, room, SIDE * done, MIN(STRIP, job->down - 1 - done));
    free(memory);
    return 1;
}

static int all_below(const int32_t *values, ptrdiff_t count, ptrdiff_t step, ptrdiff_t limit)
{
    for (ptrdiff_t i = 0; i < count; i++)
        if (values[i * step] < 0 || values[i * step] >= limit) return 0;
    return 1;
}

/* The arguments, in order. */
enum { B, GUIDE, NOISE, ROWS, COLUMNS, PASSES, FIRST, SECOND, LAST, EACH_COEFFICIENT, SETTINGS };

static Layer layer_of(const Py_buffer *view)
{
    return (Layer){view->buf, view->shape[2] == PANEL ? view->shape[0] : 0, view->shape[1] - 2};
}

/* Fills in the network; returns what is wrong with it, if anything. */
static const char *fit_network(Network *net, const Py_buffer *views)
{
    ptrdiff_t count = views[EACH_COEFFICIENT].shape[1];
    const float *table = views[EACH_COEFFICIENT].buf;
    if (views[EACH_COEFFICIENT].shape[0] != TABLE_ROWS || count % AREA || count < AREA || count > SLAB * AREA)
        return "the table must have all its rows, of 1 to 4 planes";
    net->planes = count / AREA;
    if (net->depth != 1 && !(net->depth == SLAB && net->planes == SLAB)) return "depth must be 1, or all 4 planes";
    for (int row = 0; row < TABLE_ROWS; row++) net->table[row] = table + row * count;
    net->first = layer_of(&views[FIRST]), net->second = layer_of(&views[SECOND]), net->last = layer_of(&views[LAST]);
    ptrdiff_t hidden = 2 * net->second.pairs;
    if (net->first.pairs != count || hidden < 1 || PANEL * net->first.panels < hidden ||
        net->second.panels != net->first.panels || net->last.pairs != net->second.pairs ||
        PANEL * net->last.panels < count + 2 * net->planes)
        return "the layers do not fit one another";
    return NULL;
}

static const char *fit_job(Job *job, const Network *net, const Py_buffer *views)
{
    const Py_ssize_t *shape = views[B].shape, *kept = views[NOISE].shape;
    job->given[PICTURE] = views[B].buf, job->given[PILOT] = views[GUIDE].buf, job->noise = views[NOISE].buf;
    job->rows = views[ROWS].buf, job->columns = views[COLUMNS].buf, job->passes = views[PASSES].buf;
    job->planes = shape[0], job->height = shape[1], job->width = shape[2];
    job->down = views[ROWS].shape[0] / SIDE, job->across = views[COLUMNS].shape[0] / SIDE;
    job->pass_count = views[PASSES].shape[0], job->kept_rows = kept[1], job->kept_columns = kept[2];
    if (memcmp(shape, views[GUIDE].shape, 3 * sizeof *shape) || kept[0] != shape[0])
        return "the picture, the pilot and the result must have the same planes";
    if (job->top < SIDE - 1 || job->top > SIDE * (job->down - 1) - job->kept_rows || job->left < SIDE - 1 ||
        job->left > SIDE * (job->across - 1) - job->kept_columns)
        return "the result must keep clear of the margin";
    if (!all_below(job->rows, SIDE * job->down, 1, job->height) ||
        !all_below(job->columns, SIDE * job->across, 1, job->width))
        return "a row or column lies outside the picture";
    if (views[PASSES].shape[1] != 3 || !all_below(job->passes, job->pass_count, 3, job->planes - net->planes + 1) ||
        !all_below(job->passes + 1, job->pass_count, 3, SIDE) || !all_below(job->passes + 2, job->pass_count, 3, SIDE))
        return "a pass lies outside the picture";
    for (ptrdiff_t pass = 1; pass < job->pass_count; pass++)
        if (job->passes[3 * pass] < job->passes[3 * pass - 3]) return "the passes must be in the order of their planes";
    return NULL;
}

static const char *noise(const Py_buffer *views)
{
    if (views[SETTINGS].shape[0] != 4) return "the settings must be the depth, the top, the left, and whether to use AVX-VNNI";
    const int *settings = views[SETTINGS].buf;
    Network net = {.depth = settings[0], .avx_vnni = settings[3]};
    Job job = {.top = settings[1], .left = settings[2]};
    const char *fault = fit_network(&net, views);
    if (fault || (fault = fit_job(&job, &net, views))) return fault;
    return run(&job, &net) ? NULL : NO_MEMORY;
}

ARRAY_METHOD(noise, {"b", "f", 3, 0}, {"pilot", "f", 3, 0}, {"noise", "f", 3, 1}, {"rows", "i", 1, 0},
             {"columns", "i", 1, 0}, {"passes", "i", 2, 0}, {"first", "i", 3, 0}, {"second", "i", 3, 0},
             {"last", "i", 3, 0}, {"table", "f", 2, 0}, {"settings", "i", 1, 0})

static PyMethodDef methods[] = {
    {"noise", noise_method, METH_VARARGS, "Fill in the noise that the filter finds; filter.py makes the arguments."},
    {NULL},
};

DEFINE_MODULE(methods)
