/*
 * A generation's model, stored as a chain of page-sized records.
 */
#include "postgres.h"

#include "port/pg_crc32c.h"
#include "utils/memutils.h"

#include "store/store.h"

typedef struct Chunk
{
	uint32 remaining; /* bytes in this chunk and those after it */
	uint32 next;
	char bytes[RI_PAGE_PAYLOAD - 2 * sizeof(uint32)];
} Chunk;

#define CHUNK_BYTES sizeof(((Chunk *) NULL)->bytes)

/* The most pages of a chain that are requested on the guess that they are its own. */
#define MOST_AHEAD 256

StaticAssertDecl(sizeof(Chunk) == RI_PAGE_PAYLOAD, "a chunk must fill a page");

static uint32
checksum(const char *data, Size size)
{
	pg_crc32c crc;

	INIT_CRC32C(crc);
	COMP_CRC32C(crc, data, size);
	FIN_CRC32C(crc);
	return crc;
}

/* Fills in `generation`, which the caller then puts in the metapage. */
void
ri_blob_write(RiStore *store, RiGeneration *generation, const char *data, Size size)
{
	Chunk *chunk = palloc0(sizeof(Chunk));
	RiPool pool;

	ri_pool_init(&pool, store, RI_PAGE_MODEL, generation->number, sizeof(Chunk));
	generation->model = RI_NO_ID;
	for (Size left = (size + CHUNK_BYTES - 1) / CHUNK_BYTES; left > 0; left--)
	{
		Size start = (left - 1) * CHUNK_BYTES;

		chunk->remaining = (uint32) (size - start);
		chunk->next = generation->model;
		memcpy(chunk->bytes, data + start, Min(CHUNK_BYTES, size - start));
		generation->model = ri_pool_add(&pool, chunk);
	}
	generation->model_checksum = checksum(data, size);
	pfree(chunk);
}

/* A stretch of the chain in which each chunk lies just before the last. */
typedef struct Stretch
{
	uint32 first;
	uint32 last;
	uint32 requested; /* the lowest id so far */
} Stretch;

/*
 * A chain is written backwards, so the kernel does not read ahead.  Its pages mostly
 * lie together, and the longer they have done so, the further ahead this guesses.
 */
static void
request_chunks(const RiPool *pool, Stretch *stretch, uint32 id, Size bytes_left)
{
	uint32 ahead;

	if ((uint64) id + 1 != stretch->last)
		*stretch = (Stretch){.first = id, .requested = id};
	stretch->last = id;
	if (id == RI_NO_ID || !ri_store_is_cold(pool->store))
		return;
	ahead = Min(RI_EXTENT_PAGES * (stretch->first - id + 1), MOST_AHEAD);
	ahead = Min(ahead, Min(id, (uint32) (bytes_left / CHUNK_BYTES)));
	stretch->requested = Min(stretch->requested, id);
	while (stretch->requested > id - ahead)
		ri_pool_request(pool, --stretch->requested);
}

char *
ri_blob_read(RiStore *store, const RiGeneration *generation, Size *size)
{
	uint32 id = generation->model;
	uint32 expected = generation->model_checksum;
	char *data = NULL;
	Size done = 0;
	Stretch stretch = {0};
	RiPool pool;

	ri_pool_init(&pool, store, RI_PAGE_MODEL, generation->number, sizeof(Chunk));
	do
	{
		const Chunk *chunk = id == RI_NO_ID ? NULL : ri_pool_read(&pool, id, NULL);

		if (chunk == NULL || chunk->remaining > MaxAllocSize / 2 ||
			(data != NULL && chunk->remaining != *size - done))
			ri_report_damage(store->index, "The chain of model pages is broken.");
		if (data == NULL)
		{
			*size = chunk->remaining;
			data = (char *) CACHELINEALIGN(palloc(*size + PG_CACHE_LINE_SIZE));
		}
		memcpy(data + done, chunk->bytes, Min(CHUNK_BYTES, chunk->remaining));
		done += CHUNK_BYTES;
		id = chunk->next;
		ri_store_yield(store);
		if (done < *size)
			request_chunks(&pool, &stretch, id, *size - done - 1);
	} while (done < *size);

	if (checksum(data, *size) != expected)
		ri_report_damage(store->index, "The model does not match its checksum.");
	return data;
}
