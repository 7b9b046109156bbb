/*
 * Fitting a model to a sample: its centre and scale, principal components,
 * centroids, and whatever the method learns.
 */
#include "postgres.h"

#include <float.h>

#include "utils/memutils.h"

#include "numeric/compare.h"
#include "numeric/numeric.h"
#include "training/fit.h"
#include "training/pilot.h"

/* Points for the principal components and the method, and for each centroid. */
#define PROJECTION_POINTS 8192
#define POINTS_PER_CELL 64

/* To bound the time, wide vectors get fewer points, down to the second number. */
#define PROJECTION_VALUES (8 * 1024 * 1024)
#define LEAST_PROJECTION_POINTS 4096

/* The share of the points that may lie farther out than an ordinary one does. */
#define FAR_SHARE 0.1

/* Fitting may use this much however small the setting is. */
#define LEAST_MEMORY ((Size) 16 * 1024 * 1024)

/* The most values in the basis as it is fitted, and in the part that a query reads. */
#define FITTED_BASIS_VALUES (1024 * 1024)
#define ROUTED_BASIS_VALUES (256 * 1024)

/* More cells keep near rows together better, but cost more to rank. */
#define CELLS_PER_ROOT 4.0
#define LEAST_CELL_ROWS 32

/*
 * Each row is compared with every cell, so beyond this many rows the cells grow only as
 * the fourth root.  Each has more lists instead.
 */
#define MANY_ROWS 1e6

/*
 * A centroid has enough components to explain this share of the variance.  All
 * centroids are ranked by their first LEAD_DIMS.
 */
#define CELL_VARIANCE 0.85
#define LEAST_CELL_DIMS 64
#define LEAD_DIMS 128

StaticAssertDecl(RI_MAX_COMPONENTS <= RI_FIT_MAX_COMPONENTS,
				 "a model has more components than can be fitted");

typedef struct Fit
{
	const RiTraining *training;
	RiModel *model;
	RiView view;
	Size memory;
	uint32 *ids; /* of sample rows */
	int nids;

	/* The projection's points, as places in the user's sample or else in `ids`. */
	int *points;
	int npoints;
	RiCopy *copy; /* room for one of the user's */
} Fit;

static double
quantile(const double *values, int n, double share)
{
	double *sorted = memcpy(palloc(n * sizeof(double)), values, n * sizeof(double));
	double result;

	qsort(sorted, n, sizeof(double), ri_compare_doubles);
	result = sorted[(int) (share * (n - 1))];
	pfree(sorted);
	return result;
}

static void
choose_points(Fit *fit)
{
	const RiVectorList *given = fit->training->sample;
	int available = given ? given->count : fit->nids;
	int wanted =
		Max(PROJECTION_VALUES / fit->model->header.dims, LEAST_PROJECTION_POINTS);

	fit->npoints = Min(available, Min(wanted, PROJECTION_POINTS));
	fit->points = palloc(fit->npoints * sizeof(int));
	for (int i = 0; i < fit->npoints; i++)
		fit->points[i] = given ? (int) ((int64) i * available / fit->npoints) : i;
	fit->copy = palloc(fit->model->layout.size);
}

/* A point as the index would store it.  Its page may stay locked until the next. */
static const RiCopy *
copy_of_point(Fit *fit, int i)
{
	const RiVectorList *given = fit->training->sample;

	ri_store_yield(fit->view.store);
	if (given == NULL)
		return ri_view_sound_copy(&fit->view, fit->ids[fit->points[i]]);
	ri_copy_encode(fit->view.store, given->vectors[fit->points[i]], fit->copy);
	return fit->copy;
}

/* In the user's units. */
static void
decode_point(Fit *fit, int i, float *vector)
{
	ri_copy_decode(&fit->model->layout, copy_of_point(fit, i), vector);
}

/* In model space. */
static void
place_point(const RiPoints *points, int i, float *values)
{
	Fit *fit = points->arg;

	ri_point_place(fit->model, copy_of_point(fit, i), values);
	ri_store_unlock(fit->view.store);
}

/* Each point's squared distance from a vector. */
static double *
squares_from(Fit *fit, const float *origin)
{
	int dims = fit->model->header.dims;
	double *squares = palloc(fit->npoints * sizeof(double));
	float *point = palloc(dims * sizeof(float));

	for (int i = 0; i < fit->npoints; i++)
	{
		decode_point(fit, i, point);
		squares[i] = ri_kernels.exact_l2sq(point, origin, dims);
	}
	ri_store_unlock(fit->view.store);
	pfree(point);
	return squares;
}

/* The point with the median norm. */
static float *
ordinary_point(Fit *fit)
{
	float *point = palloc0(fit->model->header.dims * sizeof(float));
	double *squares = squares_from(fit, point);
	double median = quantile(squares, fit->npoints, 0.5);
	int ordinary = 0;

	for (int i = 0; i < fit->npoints; i++)
		if (squares[i] == median)
			ordinary = i;
	decode_point(fit, ordinary, point);
	return point;
}

/* Drops points far from an ordinary one: a single one would set the scale. */
static void
drop_outliers(Fit *fit)
{
	int n = fit->npoints;
	double *squares = squares_from(fit, ordinary_point(fit));
	double limit;
	int apart = 0;

	for (int i = 0; i < n; i++)
		apart += squares[i] > 0;

	/* Take the percentile among the points that differ from the ordinary one. */
	limit = quantile(squares, n, 1 - FAR_SHARE * apart / n) * RI_OUTLIER_DISTANCE *
			RI_OUTLIER_DISTANCE;
	fit->npoints = 0;
	for (int i = 0; i < n; i++)
		if (squares[i] <= limit)
			fit->points[fit->npoints++] = fit->points[i];
}

static void
find_mean(Fit *fit, float *mean)
{
	int dims = fit->model->header.dims;
	double *sums = palloc0(dims * sizeof(double));
	float *point = palloc(dims * sizeof(float));

	for (int i = 0; i < fit->npoints; i++)
	{
		decode_point(fit, i, point);
		for (int j = 0; j < dims; j++)
			sums[j] += point[j];
	}
	for (int j = 0; j < dims; j++)
		mean[j] = (float) (sums[j] / fit->npoints);
}

/* Sets the centre and scale. */
static void
fit_space(Fit *fit)
{
	RiModelHeader *header = &fit->model->header;
	int dims = header->dims;
	int n = fit->npoints;
	float *center =
		ri_model_add_section(fit->model, RI_SECTION_CENTER, dims * sizeof(float));
	double *squares;
	double variance = 0;
	double radius;

	find_mean(fit, center);
	squares = squares_from(fit, center);
	for (int i = 0; i < n; i++)
		variance += squares[i] / n;

	/* Do not magnify differences that are smaller than the centre's rounding error. */
	radius =
		Max(sqrt(variance), (double) ri_kernels.max_abs(center, dims) * FLT_EPSILON);
	header->scale = radius > 0 ? 1 / radius : 1;
	header->total_variance = (float) (variance * header->scale * header->scale);
	header->query_norm =
		(float) Max(sqrt(quantile(squares, n, 1 - FAR_SHARE)) * header->scale, 1);
	for (int j = 0; j < dims; j++)
		center[j] = (float) (center[j] * header->scale);
}

static int
choose_cell_dims(const RiModel *model)
{
	int most = Min(model->header.spectrum,
				   Max(ROUTED_BASIS_VALUES / model->header.dims, LEAST_CELL_DIMS));
	int dims = LEAST_CELL_DIMS;

	while (dims + 32 <= most && ri_model_explained(model, dims) < CELL_VARIANCE)
		dims += 32;
	return (int) TYPEALIGN(4, Min(dims, most));
}

/* Only a method that the user names may have use for more than a query should read. */
static int
choose_spectrum(const Fit *fit)
{
	int dims = fit->model->header.dims;
	const RiMethod *named = ri_method_by_number(fit->training->options.pruning);
	int values = named != NULL && named->reads_components ? FITTED_BASIS_VALUES
														  : ROUTED_BASIS_VALUES;

	return Min(dims,
			   Min(RI_MAX_COMPONENTS, Max(values / dims / 32 * 32, LEAST_CELL_DIMS)));
}

/* The basis has every component until the method is chosen. */
static void
fit_projection(Fit *fit)
{
	RiModel *model = fit->model;
	RiModelHeader *header = &model->header;
	int dims = header->dims;
	int spectrum = choose_spectrum(fit);
	float *basis = palloc((Size) spectrum * dims * sizeof(float));

	header->spectrum = spectrum;
	ri_pca_fit(
		&(RiPoints){fit->npoints, dims, place_point, fit}, spectrum, RI_SEED, basis,
		ri_model_add_section(model, RI_SECTION_VARIANCES, spectrum * sizeof(float)));

	header->cell_dims = choose_cell_dims(model);
	header->lead_dims = Min(header->cell_dims, LEAD_DIMS);
	ri_model_plan(model, RI_METHOD_NONE, 0);
	ri_kernels.round_int16(
		basis, spectrum * dims, 1 / RI_BASIS_UNIT,
		ri_model_add_section(model, RI_SECTION_BASIS, sizeof(int16) * spectrum * dims));
	pfree(basis);
}

static int
most_cells(const Fit *fit, int64 rows)
{
	double root = sqrt(Min((double) rows, sqrt((double) rows * MANY_ROWS)));
	double cells = Min(CELLS_PER_ROOT * root, (double) rows / LEAST_CELL_ROWS);

	return (int) Min((Size) cells, fit->memory / RI_FIT_CELL_BYTES);
}

static void
fit_cells(Fit *fit, int64 rows)
{
	RiModel *model = fit->model;
	RiModelHeader *header = &model->header;
	int wanted;

	header->cells = Min(most_cells(fit, rows), fit->nids);
	ri_structure_by_number(header->structure)
		->plan(model, &fit->training->options, rows);
	wanted = Max(header->cells * POINTS_PER_CELL, PROJECTION_POINTS);
	ri_fit_cells(&fit->view, fit->training->workers, fit->ids, Min(wanted, fit->nids),
				 model);
}

/* Makes the remaining choices on the sample, and drops unread components. */
static void
choose_code(Fit *fit, int64 rows)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer pilot", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	RiModel *model = fit->model;
	const RiStructure *structure = ri_structure_by_number(model->header.structure);
	RiMethodNumber method = fit->training->options.pruning;
	RiCodeChoice choice = ri_contest_default(method);

	if (structure->enter_twice != NULL || ri_contest_is_open(structure, method))
	{
		RiPilot *pilot = ri_pilot_run(&fit->view, model, fit->ids, fit->nids, rows);

		choice = ri_contest_choose(pilot, method);
		if (pilot->enters_twice && structure->enter_twice != NULL)
			structure->enter_twice(model);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	ri_model_plan(model, choice.method, choice.first_dims);
	model->header.section_sizes[RI_SECTION_BASIS] =
		sizeof(int16) * model->header.components * model->header.dims;
}

static void
fit_method(Fit *fit)
{
	RiModel *model = fit->model;
	int components = model->header.components;
	int wanted = (int) Min((Size) Min(fit->nids, PROJECTION_POINTS),
						   fit->memory / (3 * sizeof(float) * RI_MAX_COMPONENTS));
	float *residuals;
	RiEncoder encoder;
	int n = 0;

	if (!model->method->fits_sample)
		wanted = 0;
	residuals = palloc((Size) wanted * components * sizeof(float));
	ri_encoder_init(&encoder, model);
	for (int i = 0; i < wanted; i++)
	{
		float offset[RI_MAX_COMPONENTS];

		ri_encoder_place(&encoder, ri_view_sound_copy(&fit->view, fit->ids[i]));
		ri_store_yield(fit->view.store);
		if (encoder.point.square > RI_OUTLIER_DISTANCE * RI_OUTLIER_DISTANCE &&
			n + wanted - i > wanted / 2)
			continue;
		ri_router_offset(model, encoder.cell, encoder.point.projected, offset);
		memcpy(residuals + (Size) n++ * components, offset, components * sizeof(float));
	}
	model->method->fit(model, residuals, n);
}

void
ri_fit_model(const RiTraining *training, int64 rows, RiModel *model)
{
	RiStore *store = training->store;
	Fit fit = {.training = training,
			   .model = model,
			   .memory = Max(training->memory, LEAST_MEMORY)};
	int cells = most_cells(&fit, rows);
	RiGeneration untrained;

	*model =
		(RiModel){.layout = store->layout,
				  .header = {.dims = (int32) store->meta.dims,
							 .metric = store->meta.metric,
							 .masked = (store->meta.features & RI_FEATURE_MASKS) != 0,
							 .rounds_queries = true,
							 .columns = store->meta.columns,
							 .structure = training->options.structure}};
	ri_generation_reset(&untrained, 0);
	ri_view_open(&fit.view, store, &untrained);
	fit.nids = (int) Min(rows, Max(PROJECTION_POINTS, cells * POINTS_PER_CELL));
	fit.ids = ri_sample_rows(store, false, RI_SEED, &fit.nids);

	choose_points(&fit);
	drop_outliers(&fit);
	fit_space(&fit);
	fit_projection(&fit);
	fit_cells(&fit, rows);
	choose_code(&fit, rows);
	if (model->method->fit != NULL)
		fit_method(&fit);
}
