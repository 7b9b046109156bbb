/*
 * Choosing a method, and the width of its first stage.
 *
 * Each contender encodes the rows of the pilot's searches.  The neighbours give it
 * margins, and the candidates show how many would reach each stage under those.  The
 * counts are then priced, so the choice does not depend on how busy the machine is.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "numeric/compare.h"
#include "training/pilot.h"

/* Fewer of the pilot's searches are used if their measures would take more memory. */
#define MOST_SEARCHES 96
#define MOST_MEASURE_BYTES (4 * 1024 * 1024)

/* The share of the neighbours that each stage's margin keeps. */
#define KEPT_SHARE 0.99

/*
 * Nanoseconds: to find a page, to read a byte in order, to find a tail and to measure
 * one of its stages, to find a copy, and to read a value of the basis.
 */
#define PAGE_TIME 150
#define BYTE_TIME 0.12
#define TAIL_TIME 40
#define STAGE_TIME 15
#define COPY_TIME 400
#define BASIS_TIME 0.05

/*
 * What the rest of a short query takes.  `auto` leaves `bits` only to save a share of
 * the whole, since only with `bits` can an index follow its table without training.
 */
#define QUERY_TIME 40000
#define WORTHWHILE_TIME 0.7

#define WIDTHS (RI_MOST_FIRST_DIMS / RI_RUN_DIMS)

/* For a pilot that tells nothing. */
#define USUAL_FIRST_DIMS (2 * RI_RUN_DIMS)

/* A row's estimate and ceiling at one stage, less its search's threshold. */
typedef struct Excess
{
	float estimate;
	float spread;
	float ceiling;
} Excess;

typedef struct Contender
{
	RiCodeChoice choice;
	RiModel model;
	RiEncoder encoder;
	Excess *excesses; /* [searches][RI_PROJECTOR_ROWS][stages] */
} Contender;

typedef struct Contest
{
	RiPilot *pilot;
	int searches;
	int count;
	Contender contenders[1 + WIDTHS];
} Contest;

static inline Excess *
excesses_of(const Contender *contender, int search, int row)
{
	return contender->excesses + ((Size) search * RI_PROJECTOR_ROWS + row) *
									 contender->model.header.shape.stages;
}

/* Enters the method at each width that its code can fill. */
static void
enter(Contest *contest, RiMethodNumber number)
{
	const RiMethod *method = ri_method_by_number((int) number);

	for (int width = 1; width <= (method->staged ? WIDTHS : 1); width++)
	{
		Contender *contender = &contest->contenders[contest->count++];
		RiModel *model = &contender->model;

		contender->choice = (RiCodeChoice){number, width * RI_RUN_DIMS};
		*model = *contest->pilot->view.model;
		ri_model_plan(model, number, contender->choice.first_dims);
		if (method->fit != NULL)
			method->fit(model, NULL, 0);
		ri_encoder_init(&contender->encoder, model);
		if (model->header.shape.stages == 1)
			break;
	}
}

static void
measure_search(Contest *contest, Contender *contender, int number,
			   const RiProjector *projector)
{
	const RiPilotSearch *search = &contest->pilot->searches[number];
	const RiModel *model = &contender->model;
	RiEncoder *encoder = &contender->encoder;
	RiCopyQuery query;
	RiScorer scorer;

	ri_copy_prepare(&query, contest->pilot->view.store, search->vector);
	if (!ri_scorer_init(&scorer, model, &query))
		elog(ERROR, "a query of the pilot cannot be scored");
	for (int row = 0; row < search->count; row++)
	{
		Excess *excesses = excesses_of(contender, number, row);
		RiMeasure measures[RI_MAX_STAGES];
		float threshold;

		ri_encoder_take_projected(encoder, projector, row);
		encoder->cell = search->rows[row].cell;
		ri_encoder_encode(encoder, search->rows[row].id, false);
		ri_scorer_measure_row(&scorer, encoder, measures);
		threshold = search->threshold - ri_entry_offset(model, encoder->entry);
		for (int stage = 0; stage < model->header.shape.stages; stage++)
			excesses[stage] = (Excess){measures[stage].features[0] - threshold,
									   Max(measures[stage].spread, 1e-10F),
									   measures[stage].ceiling - threshold};
	}
}

static void
measure_all(Contest *contest)
{
	RiView *view = &contest->pilot->view;
	RiModel whole = *view->model;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer search", ALLOCSET_DEFAULT_SIZES);
	RiProjector *projector;

	whole.header.components = whole.header.spectrum;
	projector = ri_projector_create(&whole, false);
	for (int number = 0; number < contest->searches; number++)
	{
		const RiPilotSearch *search = &contest->pilot->searches[number];
		MemoryContext caller = MemoryContextSwitchTo(context);
		uint32 ids[RI_PROJECTOR_ROWS];

		for (int row = 0; row < search->count; row++)
			ids[row] = search->rows[row].id;
		ri_view_project(view, projector, ids, search->count);
		for (int i = 0; i < contest->count; i++)
			measure_search(contest, &contest->contenders[i], number, projector);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
	}
}

static float
margin_of(const Contest *contest, const Contender *contender, int stage)
{
	float needs[MOST_SEARCHES * RI_PROJECTOR_ROWS];
	int count = 0;

	if (!contender->model.method->calibrated)
		return 0;
	for (int number = 0; number < contest->searches; number++)
		for (int row = 0; row < contest->pilot->searches[number].neighbors; row++)
		{
			const Excess *excess = &excesses_of(contender, number, row)[stage];

			needs[count++] = excess->estimate / excess->spread;
		}
	ri_sort_floats(needs, count);
	return needs[(int) (count * KEPT_SHARE)];
}

/* The time for a candidate after its first stage. */
static double
later_time(const RiModel *model, const Excess *excesses, const float *margins)
{
	int stages = model->header.shape.stages;
	double time = 0;

	for (int stage = 0; stage < stages; stage++)
	{
		const Excess *excess = &excesses[stage];

		if (excess->estimate > margins[stage] * excess->spread && excess->ceiling > 0)
			break;
		if (stage == stages - 1)
			time += COPY_TIME + model->layout.size * BYTE_TIME;
		else
			time += STAGE_TIME + (stage == 0 ? TAIL_TIME : 0);
	}
	return time;
}

static double
time_of(const Contest *contest, const Contender *contender)
{
	const RiModel *model = &contender->model;
	const RiModelHeader *header = &model->header;
	double first =
		model->entry_size * (BYTE_TIME + (double) PAGE_TIME / RI_PAGE_PAYLOAD);
	float margins[RI_MAX_STAGES];
	double later = 0;
	double time;
	int count = 0;

	for (int stage = 0; stage < header->shape.stages; stage++)
		margins[stage] = margin_of(contest, contender, stage);
	for (int number = 0; number < contest->searches; number++)
	{
		const RiPilotSearch *search = &contest->pilot->searches[number];

		for (int row = search->neighbors; row < search->count; row++, count++)
			later += later_time(model, excesses_of(contender, number, row), margins);
	}
	time = QUERY_TIME + (double) header->components * header->dims * BASIS_TIME +
		   contest->pilot->candidates * (first + later / Max(count, 1));
	elog(DEBUG1, "with %s and entries of %d bytes, a search takes about %.0f us",
		 model->method->name, model->entry_size, time / 1000);
	return time;
}

static RiCodeChoice
fastest(const Contest *contest)
{
	const Contender *first = contest->contenders;
	const Contender *best = first;
	double first_time = time_of(contest, first);
	double least = first_time;

	for (const Contender *other = first + 1; other < first + contest->count; other++)
	{
		double time = time_of(contest, other);

		if (time < least && (other->choice.method == first->choice.method ||
							 time < WORTHWHILE_TIME * first_time))
		{
			least = time;
			best = other;
		}
	}
	return best->choice;
}

RiCodeChoice
ri_contest_default(RiMethodNumber method)
{
	return (RiCodeChoice){method == RI_METHOD_AUTO ? RI_METHOD_BITS : method,
						  USUAL_FIRST_DIMS};
}

/* For a graph `auto` is always `bits`, since the first stage of `res` cannot steer. */
bool
ri_contest_is_open(const RiStructure *structure, RiMethodNumber method)
{
	return method == RI_METHOD_AUTO ? structure->exhaustive
									: ri_method_by_number((int) method)->staged;
}

RiCodeChoice
ri_contest_choose(RiPilot *pilot, RiMethodNumber method)
{
	RiCodeChoice usual = ri_contest_default(method);
	Contest *contest = palloc0(sizeof(Contest));
	Size search_bytes = 0;

	if (pilot->count == 0 || !ri_contest_is_open(pilot->view.structure, method))
		return usual;
	contest->pilot = pilot;
	enter(contest, usual.method);
	if (method == RI_METHOD_AUTO)
		enter(contest, RI_METHOD_RES);

	for (int i = 0; i < contest->count; i++)
		search_bytes += sizeof(Excess) * RI_PROJECTOR_ROWS *
						contest->contenders[i].model.header.shape.stages;
	contest->searches = (int) Min((Size) Min(pilot->count, MOST_SEARCHES),
								  MOST_MEASURE_BYTES / (search_bytes + 1));
	for (int i = 0; i < contest->count; i++)
	{
		Contender *contender = &contest->contenders[i];

		contender->excesses =
			palloc(sizeof(Excess) * contest->searches * RI_PROJECTOR_ROWS *
				   contender->model.header.shape.stages);
	}
	measure_all(contest);
	return fastest(contest);
}
