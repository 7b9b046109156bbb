/*
 * The backend's cache of models: for each index, its current and its pending one.
 *
 * rd_amcache will not do: an invalidation frees it even in mid-scan.  Here a model
 * is counted once by the cache and once by each memory context that uses it.
 */
#include "postgres.h"

#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/memutils.h"

#include "index/structure.h"

typedef struct CachedModel
{
	MemoryContext context;
	int users;
	uint32 generation;
	uint32 checksum;
	RiModel model;
} CachedModel;

typedef struct CacheEntry
{
	Oid index;
	CachedModel *current;
	CachedModel *pending; /* while training closes, each insert needs both */
} CacheEntry;

static HTAB *cache;

static void
release(void *arg)
{
	CachedModel *cached = arg;

	if (cached != NULL && --cached->users == 0)
		MemoryContextDelete(cached->context);
}

static void
evict(CacheEntry *entry)
{
	release(entry->current);
	release(entry->pending);
	hash_search(cache, &entry->index, HASH_REMOVE, NULL);
}

/* Only to free the models of dropped indexes: staleness shows in the metapage. */
static void
invalidate(Datum arg, Oid relation)
{
	HASH_SEQ_STATUS status;
	CacheEntry *entry;

	if (OidIsValid(relation))
	{
		entry = hash_search(cache, &relation, HASH_FIND, NULL);
		if (entry != NULL)
			evict(entry);
		return;
	}
	hash_seq_init(&status, cache);
	while ((entry = hash_seq_search(&status)) != NULL)
		evict(entry);
}

/* The model's memory belongs to the caller's context until nothing more can fail. */
static CachedModel *
load(RiStore *store, const RiGeneration *generation)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer model", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	CachedModel *cached = palloc0(sizeof(CachedModel));
	Size size;
	char *data = ri_blob_read(store, generation, &size);

	MemoryContextSwitchTo(caller);
	if (!ri_model_deserialize(&cached->model, data, size) ||
		ri_method_by_number(cached->model.header.method) == NULL ||
		ri_structure_by_number(cached->model.header.structure) == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("index \"%s\" has a model that this release cannot read",
						RelationGetRelationName(store->index)),
				 errhint("Install the release that wrote the index, or REINDEX it.")));
	ri_model_derive(&cached->model);
	cached->context = context;
	cached->generation = generation->number;
	cached->checksum = generation->model_checksum;
	return cached;
}

static bool
holds(const CachedModel *cached, const RiGeneration *generation)
{
	return cached != NULL && cached->generation == generation->number &&
		   cached->checksum == generation->model_checksum;
}

static CachedModel *
find(Oid index, const RiMeta *meta, const RiGeneration *generation)
{
	CacheEntry *entry = hash_search(cache, &index, HASH_FIND, NULL);

	if (entry == NULL)
		return NULL;
	if (entry->pending != NULL && !holds(entry->pending, &meta->pending))
	{
		if (holds(entry->pending, &meta->current))
		{
			release(entry->current);
			entry->current = entry->pending;
		}
		else
			release(entry->pending);
		entry->pending = NULL;
	}
	if (holds(entry->current, generation))
		return entry->current;
	return holds(entry->pending, generation) ? entry->pending : NULL;
}

static void
keep(Oid index, const RiMeta *meta, CachedModel *cached)
{
	bool found;
	CacheEntry *entry = hash_search(cache, &index, HASH_ENTER, &found);
	CachedModel **slot =
		holds(cached, &meta->pending) ? &entry->pending : &entry->current;

	if (!found)
		entry->current = entry->pending = NULL;
	release(*slot);
	MemoryContextSetParent(cached->context, CacheMemoryContext);
	cached->users = 1;
	*slot = cached;
}

const RiModel *
ri_model_acquire(RiStore *store, const RiGeneration *generation)
{
	Oid index = RelationGetRelid(store->index);
	MemoryContextCallback *callback = palloc(sizeof(MemoryContextCallback));
	CachedModel *cached;

	if (cache == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(CacheEntry)};

		cache = hash_create("resinfer models", 16, &control, HASH_ELEM | HASH_BLOBS);
		CacheRegisterRelcacheCallback(invalidate, (Datum) 0);
	}

	cached = find(index, &store->meta, generation);
	if (cached == NULL)
	{
		cached = load(store, generation);
		keep(index, &store->meta, cached);
	}

	if (cached->model.header.dims != (int32) store->meta.dims ||
		cached->model.header.metric != store->meta.metric ||
		(generation->number == store->meta.current.number &&
		 cached->model.header.shape.stages != (int32) store->meta.calibration.stages))
		ri_report_damage(store->index, "The metapage and the model disagree.");

	cached->users++;
	callback->func = release;
	callback->arg = cached;
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
	return &cached->model;
}
