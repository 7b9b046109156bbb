/*
 * The queries to calibrate with: held-out rows, and those that the user stored.
 */
#include "postgres.h"

#include "common/pg_prng.h"

#include "training/training.h"

/* More queries measure recall better, and each is multiplied with every row. */
#define ROW_QUERIES 512
#define MOST_QUERIES 2000
#define MOST_QUERY_BYTES (8 * 1024 * 1024)

/* Rows that may be read for each query, to get past duplicates. */
#define DRAWS_PER_QUERY 32

int
ri_most_queries(int dims)
{
	return Min(MOST_QUERIES, MOST_QUERY_BYTES / (dims * (int) sizeof(float)));
}

typedef struct Reader
{
	RiPool pool;
	RiCopy *scratch;
	int capacity;
	RiVectorList list;
} Reader;

static bool
read_vector(uint32 id, const void *prefix, void *arg)
{
	Reader *reader = arg;
	RiVectorList *list = &reader->list;
	int dims = (int) reader->pool.store->meta.dims;
	const RiCopy *copy = ri_pool_read(&reader->pool, id, reader->scratch);

	if (copy != NULL && list->count < reader->capacity)
	{
		float *vector = palloc(dims * sizeof(float));

		ri_copy_decode(&reader->pool.store->layout, copy, vector);
		if (list->rows != NULL)
			list->rows[list->count] = id;
		list->vectors[list->count++] = vector;
	}
	ri_store_yield(reader->pool.store);
	return false;
}

/* Skips duplicates, or a frequent vector would crowd out the others. */
RiVectorList
ri_queries_from_rows(RiView *view, int count, uint64 seed)
{
	int size = (int) (view->store->meta.dims * sizeof(float));
	int drawn = count * DRAWS_PER_QUERY;
	uint32 *ids = ri_sample_rows(view->store, true, seed, &drawn);
	RiIdSet *hashes = ri_idset_create(count);
	Reader reader = {.pool = view->copies,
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
ri_queries_for_calibration(RiView *view)
{
	int dims = (int) view->store->meta.dims;

	return ri_queries_from_rows(view, Min(ROW_QUERIES, ri_most_queries(dims)), RI_SEED);
}

RiVectorList
ri_queries_stored(RiView *view)
{
	const RiMeta *meta = &view->store->meta;
	int dims = (int) meta->dims;
	Reader reader = {.scratch = view->scratch, .capacity = ri_most_queries(dims)};

	if (meta->query_set == 0)
		return reader.list;
	reader.list.vectors = palloc(reader.capacity * sizeof(float *));
	ri_pool_init(&reader.pool, view->store, RI_PAGE_QUERIES, meta->query_set,
				 view->copies.record_size);
	ri_pool_sweep(&reader.pool, sizeof(uint32), read_vector, &reader);
	return reader.list;
}

/* Shuffles too, since calibration searches deepest with the first queries. */
RiVectorList
ri_queries_thin(const RiVectorList *queries, int dims)
{
	RiVectorList thinned = {.count = Min(queries->count, ri_most_queries(dims)),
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
	int size = store->layout.size;
	RiCopy *copy = palloc0(size);
	RiEdit edit;
	RiMeta *meta;
	RiPool pool;

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	meta->last_number++;
	meta->free_groups[RI_PAGE_QUERIES - RI_PAGE_COPIES] = InvalidBlockNumber;
	ri_meta_finish(&edit, false);

	ri_pool_init(&pool, store, RI_PAGE_QUERIES, store->meta.last_number, size);
	*count = 0;
	for (int i = 0; i < queries->count; i++)
	{
		ri_copy_encode(store, queries->vectors[i], copy);
		if (copy->tag.row_class == RI_ROW_VECTOR)
		{
			ri_pool_add(&pool, copy);
			++*count;
		}
		ri_store_yield(store);
	}
	return pool.generation;
}
