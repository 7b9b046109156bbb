/*
 * Centroids in 8 bits a component.  Their leading components are stored again
 * in blocks, to rank all cells at once; the rest are read for a shortlist.
 */
#include "postgres.h"

#include "model/router.h"

/*
 * The shortlist has this many cells for each one taken, and at least so many in all.  A
 * longer one ranks better, and takes longer.
 */
#define SHORTLIST_RATIO 3
#define SHORTLIST_LEAST 24
#define ROUGH_SHORTLIST_RATIO 1.5

typedef struct LeadBlock
{
	float units[RI_BLOCK];
	float squares[RI_BLOCK]; /* of the leading components */
	int8 values[FLEXIBLE_ARRAY_MEMBER];
} LeadBlock;

static inline Size
lead_block_size(const RiModel *model)
{
	return sizeof(LeadBlock) + (Size) RI_BLOCK * model->header.lead_dims;
}

static inline LeadBlock *
lead_block(const RiModel *model, int block)
{
	return (LeadBlock *) ((char *) model->sections[RI_SECTION_CENTROID_LEADS] +
						  block * lead_block_size(model));
}

static inline RiCentroid *
centroid_at(const RiModel *model, int cell)
{
	return (RiCentroid *) ((char *) model->sections[RI_SECTION_CENTROIDS] +
						   cell * ri_centroid_size(model));
}

static float
square_of(const RiCentroid *centroid, int dims)
{
	int32 sum = 0;

	for (int i = 0; i < dims; i++)
		sum += centroid->values[i] * centroid->values[i];
	return (float) sum * centroid->unit * centroid->unit;
}

void
ri_router_create(RiModel *model)
{
	int cells = model->header.cells;

	ri_model_add_section(model, RI_SECTION_CENTROIDS, cells * ri_centroid_size(model));
	ri_model_add_section(model, RI_SECTION_CENTROID_LEADS,
						 (cells + RI_BLOCK - 1) / RI_BLOCK * lead_block_size(model));
}

void
ri_router_set_centroid(RiModel *model, int cell, const float *values)
{
	int dims = model->header.cell_dims;
	RiCentroid *centroid = centroid_at(model, cell);
	LeadBlock *block = lead_block(model, cell / RI_BLOCK);
	int lane = cell % RI_BLOCK;

	centroid->unit = ri_quantize_int8(values, dims, 127, centroid->values);
	centroid->square = square_of(centroid, dims);
	block->units[lane] = centroid->unit;
	block->squares[lane] = square_of(centroid, model->header.lead_dims);
	for (int i = 0; i < model->header.lead_dims; i += 4)
		memcpy(&block->values[i * RI_BLOCK + lane * 4], &centroid->values[i], 4);
}

void
ri_router_add_penalty(RiModel *model, int cell, float penalty)
{
	centroid_at(model, cell)->square += penalty;
	lead_block(model, cell / RI_BLOCK)->squares[cell % RI_BLOCK] += penalty;
}

void
ri_centroid_set_offset(const RiModel *model, int cell, const float *values,
					   RiCentroid *offset)
{
	const RiCentroid *base = centroid_at(model, cell);
	int dims = model->header.cell_dims;
	int32 sum = 0;

	offset->unit = ri_quantize_int8(values, dims, 127, offset->values);
	for (int i = 0; i < dims; i++)
		sum += base->values[i] * offset->values[i];
	offset->square =
		square_of(offset, dims) + 2 * (float) sum * base->unit * offset->unit;
}

void
ri_router_centroid(const RiModel *model, int cell, float *centroid)
{
	const RiCentroid *stored = centroid_at(model, cell);

	memset(centroid, 0, RI_MAX_COMPONENTS * sizeof(float));
	for (int i = 0; i < model->header.cell_dims; i++)
		centroid[i] = stored->unit * (float) stored->values[i];
}

float
ri_router_square(const RiModel *model, int cell)
{
	return centroid_at(model, cell)->square;
}

void
ri_router_offset(const RiModel *model, int cell, const float *projected,
				 float *restrict offset)
{
	const RiCentroid *stored = centroid_at(model, cell);
	int dims = model->header.cell_dims;

	for (int i = 0; i < dims; i++)
		offset[i] = projected[i] - stored->unit * (float) stored->values[i];
	for (int i = dims; i < model->header.components; i++)
		offset[i] = projected[i];
}

void
ri_router_init(RiRouter *router, const RiModel *model)
{
	router->model = model;
	router->square_weight = 1;
	router->rough_order = false;
	router->rough.keys = NULL;
}

void
ri_router_set_point(RiRouter *router, const RiPoint *point)
{
	router->point = point;
	router->unit = ri_quantize_int16(point->projected, router->model->header.cell_dims,
									 RI_DENSE_QUERY_MAX, router->query);
	router->ranked = false;
}

static inline float
product(const RiRouter *router, const RiCentroid *centroid, int dims)
{
	return router->unit * centroid->unit *
		   (float) ri_kernels.dense_dot(router->query, centroid->values, dims);
}

float
ri_router_distance(const RiRouter *router, int cell, int prefix_dims,
				   float *prefix_part)
{
	const RiCentroid *centroid = centroid_at(router->model, cell);
	const float *projected = router->point->projected;
	float distance = router->point->square + centroid->square -
					 2 * product(router, centroid, router->model->header.cell_dims);
	float lanes[4] = {0};

	for (int i = 0; i < prefix_dims; i += 4)
		for (int lane = 0; lane < 4; lane++)
		{
			float difference = projected[i + lane] -
							   centroid->unit * (float) centroid->values[i + lane];

			lanes[lane] += difference * difference;
		}
	*prefix_part = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
	return Max(distance, *prefix_part);
}

float
ri_router_key(const RiRouter *router, int cell)
{
	const RiModelHeader *header = &router->model->header;
	const RiCentroid *centroid = centroid_at(router->model, cell);

	return router->point->square +
		   (header->metric == RI_METRIC_IP ? 0
										   : router->square_weight * centroid->square) -
		   2 * product(router, centroid, header->cell_dims);
}

float
ri_router_offset_key(const RiRouter *router, const RiCentroid *offset)
{
	const RiModelHeader *header = &router->model->header;

	if (offset->unit == 0)
		return 0;
	return (header->metric == RI_METRIC_IP ? 0
										   : router->square_weight * offset->square) -
		   2 * product(router, offset, header->cell_dims);
}

static void
begin_ranking(RiRouter *router, bool two_steps)
{
	int cells = router->model->header.cells;

	if (router->rough.keys == NULL)
	{
		ri_queue_init(&router->rough, cells);
		ri_queue_init(&router->fine, 8 * (Size) RI_BLOCK);
		router->shortlist = palloc(router->fine.capacity * sizeof(int32));
	}
	ri_queue_clear(&router->rough);
	ri_queue_clear(&router->fine);
	router->rough.count = cells;
	router->taken = router->shortlisted = 0;
	router->ranked = true;
	router->two_steps = two_steps;
}

void
ri_router_rank(RiRouter *router, const float *keys)
{
	begin_ranking(router, false);
	memcpy(router->rough.keys, keys, router->rough.count * sizeof(float));
	ri_queue_seal(&router->rough);
}

static void
rank_roughly(RiRouter *router, float square_weight)
{
	const RiModel *model = router->model;
	int blocks = (model->header.cells + RI_BLOCK - 1) / RI_BLOCK;
	float factor = -2 * router->unit;

	begin_ranking(router, model->header.lead_dims < model->header.cell_dims);
	ri_kernels.dense_blocks(router->query, lead_block(model, 0)->values,
							model->header.lead_dims, blocks, lead_block_size(model),
							(ptrdiff_t) lead_block_size(model), router->rough.keys);
	for (int b = 0; b < blocks; b++)
	{
		const LeadBlock *block = lead_block(model, b);
		float *restrict keys = router->rough.keys + (Size) b * RI_BLOCK;

		for (int i = 0; i < RI_BLOCK; i++)
			keys[i] =
				square_weight * block->squares[i] + factor * block->units[i] * keys[i];
	}
	ri_queue_seal(&router->rough);
}

static int
take_front(RiQueue *queue)
{
	Size front = ri_queue_front(queue);

	ri_queue_update(queue, front, INFINITY);
	return (int) front;
}

static void
extend_shortlist(RiRouter *router, int length, float square_weight)
{
	const RiModel *model = router->model;
	RiQueue *fine = &router->fine;
	int more = Min(length, model->header.cells) - router->shortlisted;
	int32 *cells;

	if (more <= 0)
		return;
	if (ri_queue_reserve(fine, more))
		router->shortlist = repalloc(router->shortlist, fine->capacity * sizeof(int32));
	cells = router->shortlist + fine->count;
	for (int i = 0; i < more; i++)
	{
		const char *bytes;

		cells[i] = take_front(&router->rough);
		bytes = (const char *) centroid_at(model, cells[i]);
		for (int line = 0; line < model->header.cell_dims + 64; line += 64)
			__builtin_prefetch(bytes + line);
	}
	for (int i = 0; i < more; i++)
	{
		const RiCentroid *centroid = centroid_at(model, cells[i]);

		fine->keys[fine->count++] =
			square_weight * centroid->square -
			2 * product(router, centroid, model->header.cell_dims);
	}
	ri_queue_seal(fine);
	router->shortlisted += more;
}

static int
shortlist_length(const RiRouter *router)
{
	int length = Max(router->taken * SHORTLIST_RATIO, SHORTLIST_LEAST);
	int rough = (int) (router->taken * ROUGH_SHORTLIST_RATIO) + SHORTLIST_LEAST;

	return router->rough_order ? Min(length, rough) : length;
}

int
ri_router_nearest(RiRouter *router, bool by_product, int count, int32 *cells)
{
	const RiModelHeader *header = &router->model->header;
	float square_weight = by_product ? 0 : router->square_weight;

	if (!router->ranked)
		rank_roughly(router, square_weight);
	count = Min(count, header->cells - router->taken);
	router->taken += count;
	if (router->two_steps)
		extend_shortlist(router, shortlist_length(router), square_weight);
	for (int i = 0; i < count; i++)
		cells[i] = router->two_steps ? router->shortlist[take_front(&router->fine)]
									 : take_front(&router->rough);
	return count;
}
