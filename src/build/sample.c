/*
 * Drawing rows to train on, and the queries to calibrate with.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "common/pg_prng.h"

#include "build/build.h"

#define HELD_OUT_ONE_IN 8

/* More queries measure recall better, and each costs a pass over the rows in BLAS. */
#define ROW_QUERIES 512
#define MOST_QUERIES 2000
#define MOST_QUERY_BYTES (8 * 1024 * 1024)

/* Rows that may be read for each query, to get past duplicates. */
#define DRAWS_PER_QUERY 32

typedef struct Reservoir
{
	bool held_out;
	int capacity;
	uint64 seen;
	uint32 *ids;
	pg_prng_state random;
} Reservoir;

/* Shuffles as it fills, so that any prefix is a sample too. */
static bool
draw(uint32 id, const void *prefix, void *arg)
{
	Reservoir *reservoir = arg;
	uint64 slot;

	if ((murmurhash32(id) % HELD_OUT_ONE_IN == 0) != reservoir->held_out)
		return false;
	slot = pg_prng_uint64_range(&reservoir->random, 0, reservoir->seen);
	if (reservoir->seen < (uint64) reservoir->capacity && slot < reservoir->seen)
		reservoir->ids[reservoir->seen] = reservoir->ids[slot];
	if (slot < (uint64) reservoir->capacity)
		reservoir->ids[slot] = id;
	reservoir->seen++;
	return false;
}

uint32 *
ri_sample_rows(RiStore *store, bool held_out, uint64 seed, int *count)
{
	Reservoir reservoir = {.held_out = held_out,
						   .capacity = *count,
						   .ids = palloc(*count * sizeof(uint32))};
	RiPool rows;

	pg_prng_seed(&reservoir.random, seed);
	ri_rows_init(&rows, store);
	ri_pool_sweep(&rows, sizeof(uint32), draw, &reservoir);
	*count = (int) Min(reservoir.seen, (uint64) *count);
	return reservoir.ids;
}

static int
most_queries(int dims)
{
	return Min(MOST_QUERIES, MOST_QUERY_BYTES / (dims * (int) sizeof(float)));
}

typedef struct Reader
{
	RiPool pool;
	RiRow *scratch;
	int capacity;
	RiVectorList list;
} Reader;

static bool
read_vector(uint32 id, const void *prefix, void *arg)
{
	Reader *reader = arg;
	RiVectorList *list = &reader->list;
	int dims = (int) reader->pool.store->meta.dims;
	const RiRow *row = ri_pool_read(&reader->pool, id, reader->scratch);

	if (row != NULL && list->count < reader->capacity)
	{
		float *vector = palloc(dims * sizeof(float));

		ri_copy_decode(row, dims, vector);
		if (list->rows != NULL)
			list->rows[list->count] = id;
		list->vectors[list->count++] = vector;
	}
	ri_store_yield(reader->pool.store);
	return false;
}

/* Takes one of each vector, or a much copied one would crowd out the others. */
RiVectorList
ri_queries_from_rows(RiView *view, int count, uint64 seed)
{
	int size = (int) (view->store->meta.dims * sizeof(float));
	int drawn = count * DRAWS_PER_QUERY;
	uint32 *ids = ri_sample_rows(view->store, true, seed, &drawn);
	RiIdSet *hashes = ri_idset_create(count);
	Reader reader = {.pool = view->rows,
					 .scratch = view->scratch,
					 .capacity = count,
					 .list = {.vectors = palloc(count * sizeof(float *)), .rows = ids}};

	for (int i = 0; i < drawn && reader.list.count < count; i++)
	{
		int place = reader.list.count;
		const float *vector;

		read_vector(ids[i], NULL, &reader);
		if (reader.list.count == place)
			continue;
		vector = reader.list.vectors[place];
		if (!ri_idset_add(hashes,
						  hash_bytes((const unsigned char *) vector, size) >> 1))
		{
			pfree(unconstify(float *, vector));
			reader.list.count--;
		}
	}
	return reader.list;
}

RiVectorList
ri_queries_for_training(RiView *view)
{
	const RiMeta *meta = &view->store->meta;
	int dims = (int) meta->dims;
	Reader reader = {.scratch = view->scratch, .capacity = most_queries(dims)};

	if (meta->query_set == 0)
		return ri_queries_from_rows(view, Min(ROW_QUERIES, most_queries(dims)),
									RI_SEED);
	reader.list.vectors = palloc(reader.capacity * sizeof(float *));
	ri_pool_init(&reader.pool, view->store, RI_PAGE_QUERIES, meta->query_set,
				 view->rows.record_size);
	ri_pool_sweep(&reader.pool, sizeof(uint32), read_vector, &reader);
	return reader.list;
}

/* Calibration goes deepest with the first queries, so they too are a fair sample. */
RiVectorList
ri_queries_thin(const RiVectorList *queries, int dims)
{
	RiVectorList thinned = {.count = Min(queries->count, most_queries(dims)),
							.vectors = palloc(queries->count * sizeof(float *))};
	pg_prng_state random;

	memcpy(thinned.vectors, queries->vectors, queries->count * sizeof(float *));
	pg_prng_seed(&random, RI_SEED);
	for (int i = 0; i < thinned.count; i++)
	{
		uint64 other = pg_prng_uint64_range(&random, i, queries->count - 1);
		const float *vector = thinned.vectors[other];

		thinned.vectors[other] = thinned.vectors[i];
		thinned.vectors[i] = vector;
	}
	return thinned;
}

uint32
ri_queries_store(RiStore *store, const RiVectorList *queries, uint32 *count)
{
	int size = (int) RI_ROW_SIZE(store->meta.dims);
	RiRow *row = palloc(size);
	RiEdit edit;
	RiMeta *meta;
	RiPool pool;

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	meta->last_number++;
	meta->free_groups[RI_PAGE_QUERIES - RI_PAGE_ROWS] = InvalidBlockNumber;
	ri_meta_finish(&edit, false);

	ri_pool_init(&pool, store, RI_PAGE_QUERIES, store->meta.last_number, size);
	*count = 0;
	for (int i = 0; i < queries->count; i++)
	{
		ri_copy_encode(&store->meta, queries->vectors[i], row);
		if (row->id.row_class == RI_ROW_VECTOR)
		{
			ri_pool_add(&pool, row);
			++*count;
		}
		ri_store_yield(store);
	}
	return pool.generation;
}
