/*
 * Finding some queries' neighbours in a sample, the cells that a search must read to
 * reach them, and the candidates that it meets there.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "numeric/compare.h"
#include "training/calibrate.h"
#include "training/pilot.h"

#define QUERIES 256

/*
 * Neighbours are sought among one row in this many, or among at least so many rows. The
 * second nearest of those stands for the table's tenth.
 */
#define SAMPLED_ONE_IN 5
#define LEAST_SAMPLED 4096
#define NEIGHBORS 10

/* Rows whose cells are found, to stand for candidates. */
#define PLACED_ROWS 2048

/*
 * A search is taken to cost the geometric mean of the cells that find from the first of
 * these shares of the neighbours to the second.  One share alone would be too noisy.
 */
#define LEAST_RECALL 0.9
#define MOST_RECALL 0.99

/*
 * A second cell doubles the entries of each.  A search skips more of those, since it
 * ranks a cell's lists, and that gain is set against the larger index.
 */
#define TWICE_COST 2.0

typedef struct Survey
{
	RiPilot *pilot;
	RiEncoder encoder;
	RiScorer scorer;
	MemoryContext scorer_context;
	float *cell_keys; /* for the scorer's query */

	/* For each neighbour, the cells that find it if rows enter one, and if two. */
	int count;
	float cells_read[2][QUERIES * NEIGHBORS];
} Survey;

static RiCalibrator
find_neighbors(RiView *view, const uint32 *sample, int count)
{
	int queries = Min(QUERIES, ri_most_queries(view->model->header.dims));
	RiCalibrator calibrator = {.view = view,
							   .rows = ri_queries_from_rows(view, queries, RI_SEED)};
	RiTrial *trials = palloc(calibrator.rows.count * sizeof(RiTrial));
	RiIdSet *among = ri_idset_create(count);

	for (int i = 0; i < count; i++)
		ri_idset_add(among, sample[i]);
	ri_find_truths(&calibrator, trials,
				   ri_add_trials(trials, &calibrator.rows, RI_QUERY_ROW), among);
	return calibrator;
}

static void
rank_cells(Survey *survey, const float *vector)
{
	RiView *view = &survey->pilot->view;
	RiCopyQuery query;
	MemoryContext caller;

	MemoryContextReset(survey->scorer_context);
	caller = MemoryContextSwitchTo(survey->scorer_context);
	ri_copy_prepare(&query, view->store, vector);
	if (!ri_scorer_init(&survey->scorer, view->model, &query))
		elog(ERROR, "a query of the pilot cannot be scored");
	MemoryContextSwitchTo(caller);
	for (int cell = 0; cell < view->model->header.cells; cell++)
		survey->cell_keys[cell] = ri_router_key(&survey->scorer.router, cell);
	ri_store_yield(view->store);
}

/* How many cells the query reads up to this one. */
static int
rank_of(const Survey *survey, int cell)
{
	int rank = 1;

	for (int other = 0; other < survey->pilot->view.model->header.cells; other++)
		rank += survey->cell_keys[other] < survey->cell_keys[cell];
	return rank;
}

static RiPilotRow
place_row(Survey *survey, uint32 row_id)
{
	RiView *view = &survey->pilot->view;

	ri_encoder_place(&survey->encoder, ri_view_sound_copy(view, row_id));
	ri_store_yield(view->store);
	return (RiPilotRow){row_id, survey->encoder.cell};
}

static void
add_search(Survey *survey, const RiTruth *truth, int neighbors)
{
	const RiStructure *structure = survey->pilot->view.structure;
	RiPilotSearch *search = &survey->pilot->searches[survey->pilot->count++];

	*search = (RiPilotSearch){.vector = truth->trial.vector,
							  .threshold = truth->levels[0].keys[neighbors - 1],
							  .neighbors = neighbors,
							  .count = neighbors};
	rank_cells(survey, search->vector);
	for (int i = 0; i < neighbors; i++, survey->count++)
	{
		int rank;
		int second;

		search->rows[i] = place_row(survey, truth->levels[0].rows[i]);
		rank = rank_of(survey, search->rows[i].cell);
		second = structure->second_cell ? structure->second_cell(&survey->encoder) : -1;
		survey->cells_read[0][survey->count] = (float) rank;
		survey->cells_read[1][survey->count] =
			(float) (second < 0 ? rank : Min(rank, rank_of(survey, second)));
	}
}

static double
typical_cells(float *cells_read, int count)
{
	int first = (int) (count * LEAST_RECALL);
	int last = (int) (count * MOST_RECALL);
	double logs = 0;

	ri_sort_floats(cells_read, count);
	for (int i = first; i <= last; i++)
		logs += logf(cells_read[i]);
	return exp(logs / (last - first + 1));
}

/* Each search starts at another row, so that all are used. */
static void
add_candidates(Survey *survey, const uint32 *sample, int count, int cells_read)
{
	RiPilot *pilot = survey->pilot;
	int cells = pilot->view.model->header.cells;
	RiPilotRow *rows = palloc(count * sizeof(RiPilotRow));
	int32 *nearest = palloc(cells_read * sizeof(int32));
	bool *is_read = palloc(cells * sizeof(bool));

	for (int i = 0; i < count; i++)
		rows[i] = place_row(survey, sample[i]);
	for (int number = 0; number < pilot->count; number++)
	{
		RiPilotSearch *search = &pilot->searches[number];

		rank_cells(survey, search->vector);
		memset(is_read, false, cells * sizeof(bool));
		for (int i = ri_router_nearest(&survey->scorer.router,
									   pilot->view.model->header.metric == RI_METRIC_IP,
									   cells_read, nearest);
			 i > 0; i--)
			is_read[nearest[i - 1]] = true;
		for (int i = 0; i < count && search->count < RI_PROJECTOR_ROWS; i++)
		{
			RiPilotRow row = rows[(i + number * count / pilot->count) % count];

			if (is_read[row.cell])
				search->rows[search->count++] = row;
		}
	}
}

RiPilot *
ri_pilot_run(const RiView *untrained, const RiModel *model, const uint32 *sample,
			 int sample_count, int64 rows)
{
	RiPilot *pilot = palloc0(sizeof(RiPilot));
	Survey *survey = palloc0(sizeof(Survey));
	int sampled = (int) Min(Max(rows / SAMPLED_ONE_IN, LEAST_SAMPLED), sample_count);
	int neighbors = (int) Max(rint((double) NEIGHBORS * sampled / (double) rows), 1);
	RiCalibrator calibrator;
	double once;
	double twice;

	pilot->view = *untrained;
	pilot->view.model = model;
	pilot->view.structure = ri_structure_by_number(model->header.structure);
	pilot->searches = palloc(QUERIES * sizeof(RiPilotSearch));
	survey->pilot = pilot;
	survey->scorer_context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer search", ALLOCSET_DEFAULT_SIZES);
	survey->cell_keys = palloc(model->header.cells * sizeof(float));
	ri_encoder_init_trial(&survey->encoder, model);

	calibrator = find_neighbors(&pilot->view, sample, sampled);
	for (int i = 0; i < calibrator.count; i++)
		if (calibrator.truths[i].levels[0].count >= neighbors)
			add_search(survey, &calibrator.truths[i], neighbors);
	if (pilot->count < RI_LEAST_QUERIES)
	{
		pilot->count = 0;
		return pilot;
	}

	once = typical_cells(survey->cells_read[0], survey->count);
	twice = typical_cells(survey->cells_read[1], survey->count);
	pilot->enters_twice = twice * TWICE_COST < once;
	pilot->candidates = (double) rows / model->header.cells *
						(pilot->enters_twice ? twice * TWICE_COST : once);
	elog(DEBUG1, "a search reads %.1f of %d cells, or %.1f if rows enter two", once,
		 model->header.cells, twice);
	add_candidates(survey, sample, Min(sample_count, PLACED_ROWS),
				   (int) ceil(pilot->enters_twice ? twice : once));
	return pilot;
}
