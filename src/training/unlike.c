/*
 * Queries that are unlike the rows, made from rows.  A row is an easy query: its
 * neighbours share its topic, and may be near copies of it.  A question is not, and the
 * stopping rule must hold for questions that training never sees.
 */
#include "postgres.h"

#include <float.h>

#include "common/pg_prng.h"

#include "training/calibrate.h"

/*
 * A blend is of so many rows, scaled to the length of one.  It has no near row, like a
 * query about several topics or about a deleted one.
 */
#define BLENDED_ROWS RI_MOST_ORIGINS

/* A stray query is a blend of so many rows that it is near none of them. */
#define STRAY_ROWS 32

/* The least share of its centroid that a vague query has lost. */
#define LEAST_TOPIC_LOST 0.5

/* The length of the noise, in typical distances between rows. */
#define LEAST_NOISE 0.2
#define MOST_NOISE 0.8

/*
 * A row is left out for lying too near a row that a query was made from, if its
 * squared distance is under this share of the query's.  Otherwise the query would have
 * that row's near copies for neighbours, wherever it was moved.
 */
#define OWN_SHARE 0.4F

typedef struct Maker
{
	RiView *view;
	const RiVectorList *rows;
	RiEncoder encoder;
	pg_prng_state random;
	RiTrial trial;
	float *origins; /* the trial's, in model space, as is the query */
	float *query;
} Maker;

static float
uniform(Maker *maker, double least, double most)
{
	return (float) (least + (most - least) * pg_prng_double(&maker->random));
}

/* Adds a row to the query and to its origins, and leaves it in the encoder. */
static void
add_row(Maker *maker, int number)
{
	int dims = maker->view->model->header.dims;
	float *origin = maker->origins + (Size) maker->trial.origin_count * dims;

	if (!ri_view_place(maker->view, &maker->encoder, maker->rows->rows[number]))
		return;
	maker->trial.origins[maker->trial.origin_count++].number = number;
	for (int j = 0; j < dims; j++)
		maker->query[j] += origin[j] = maker->encoder.point.values[j];
}

/* Adds random rows until the query is a sum of so many, and divides it. */
static void
mix(Maker *maker, int rows, float divisor)
{
	int dims = maker->view->model->header.dims;

	for (int i = 1; i < rows; i++)
		add_row(maker,
				(int) pg_prng_uint64_range(&maker->random, 0, maker->rows->count - 1));
	for (int j = 0; j < dims; j++)
		maker->query[j] /= divisor;
}

/*
 * Keeps a row's details and loses its topic, as a word does that many texts use.  Such
 * a query has near rows in far cells.  The encoder holds the row.
 */
static void
make_vague(Maker *maker)
{
	const RiModel *model = maker->view->model;
	int dims = model->header.dims;
	float lost = uniform(maker, LEAST_TOPIC_LOST, 1);
	float centroid[RI_MAX_COMPONENTS];
	float square;

	ri_router_centroid(model, maker->encoder.cell, centroid);
	for (int i = 0; i < model->header.cell_dims; i++)
		centroid[i] *= lost;
	ri_point_subtract(model, centroid, 0, model->header.cell_dims, maker->query);
	square = ri_kernels.dot(maker->query, maker->query, dims);
	for (int j = 0; j < dims && square > 0; j++)
		maker->query[j] *= sqrtf(maker->encoder.point.square / square);
}

/* Lies in directions that no row takes, which moves all rows away alike. */
static void
add_noise(Maker *maker)
{
	int dims = maker->view->model->header.dims;

	/* Two rows are a squared distance of 2 apart, and a uniform value has 1/3. */
	float width = uniform(maker, LEAST_NOISE, MOST_NOISE) * sqrtf(6.0F / (float) dims);

	for (int j = 0; j < dims; j++)
		maker->query[j] += uniform(maker, -width, width);
}

/* The query in the column's units, or NULL if they cannot hold it. */
static const float *
to_column(const Maker *maker)
{
	const RiModel *model = maker->view->model;
	const float *center = model->sections[RI_SECTION_CENTER];
	float *vector = palloc(model->header.dims * sizeof(float));

	for (int j = 0; j < model->header.dims; j++)
	{
		double value = ((double) maker->query[j] + center[j]) / model->header.scale;

		if (!(fabs(value) < FLT_MAX))
			return NULL;
		vector[j] = (float) value;
	}
	return vector;
}

static RiTrial
make_trial(Maker *maker, RiQueryKind kind, int number)
{
	int dims = maker->view->model->header.dims;
	RiTrial *trial = &maker->trial;

	*trial = (RiTrial){.kind = kind};
	memset(maker->query, 0, dims * sizeof(float));
	add_row(maker, number);
	if (trial->origin_count == 0)
		return *trial;
	if (kind == RI_QUERY_MIDWAY)
		mix(maker, 2, 2);
	else if (kind == RI_QUERY_BLENDED)
		mix(maker, BLENDED_ROWS, sqrtf(BLENDED_ROWS));
	else if (kind == RI_QUERY_VAGUE)
		make_vague(maker);
	else
		add_noise(maker);
	for (int i = 0; i < trial->origin_count && kind != RI_QUERY_NOISY; i++)
		trial->origins[i].square =
			OWN_SHARE * (float) ri_kernels.exact_l2sq(
							maker->query, maker->origins + (Size) i * dims, dims);

	/*
	 * The other rows of a mix stay, as near rows in far cells.  But a graph rarely
	 * reaches such a lone row, and a rule that had to find it would sweep for most
	 * queries.
	 */
	if (maker->view->structure->exhaustive)
		trial->origin_count = 1;
	trial->vector = to_column(maker);
	return *trial;
}

static void
maker_init(Maker *maker, RiView *view, const RiVectorList *rows)
{
	Size size = view->model->header.dims * sizeof(float);

	*maker = (Maker){.view = view,
					 .rows = rows,
					 .origins = palloc(size * RI_MOST_ORIGINS),
					 .query = palloc(size)};
	ri_encoder_init_trial(&maker->encoder, view->model);
	pg_prng_seed(&maker->random, RI_SEED);
}

int
ri_make_stray_trials(RiView *view, const RiVectorList *rows, RiTrial *trials,
					 int wanted)
{
	int dims = view->model->header.dims;
	int count = 0;
	Maker maker;

	maker_init(&maker, view, rows);
	for (int i = 0; i < wanted && rows->count > 0; i++)
	{
		float *row = maker.origins;

		memset(maker.query, 0, dims * sizeof(float));
		for (int part = 0; part < STRAY_ROWS; part++)
		{
			uint64 number = pg_prng_uint64_range(&maker.random, 0, rows->count - 1);

			ri_point_place(view->model, ri_view_sound_copy(view, rows->rows[number]),
						   row);
			for (int j = 0; j < dims; j++)
				maker.query[j] += row[j] / sqrtf(STRAY_ROWS);
		}
		ri_store_yield(view->store);
		trials[count] = (RiTrial){.vector = to_column(&maker), .kind = RI_QUERY_STRAY};
		count += trials[count].vector != NULL;
	}
	return count;
}

int
ri_make_unlike_trials(RiView *view, const RiVectorList *rows, RiTrial *trials,
					  int wanted)
{
	int count = 0;
	Maker maker;

	/* Vague queries are the hardest on most data, so their number matters most. */
	static const RiQueryKind kinds[] = {RI_QUERY_VAGUE, RI_QUERY_BLENDED,
										RI_QUERY_VAGUE, RI_QUERY_MIDWAY,
										RI_QUERY_VAGUE, RI_QUERY_NOISY};

	maker_init(&maker, view, rows);
	for (int i = 0; i < wanted && rows->count > 0; i++)
	{
		trials[count] = make_trial(&maker, kinds[i % lengthof(kinds)], i % rows->count);
		count += trials[count].vector != NULL;
		ri_store_yield(view->store);
	}
	return count;
}
