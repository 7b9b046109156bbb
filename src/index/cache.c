/*
 * The backend's cache of models: for each index, its current and its pending one.
 *
 * rd_amcache cannot hold them, since an invalidation frees it even during a scan.  Here
 * a model has a reference count: one for the cache, and one for each memory context
 * that uses it.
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

typedef struct IndexModels
{
	Oid index;
	CachedModel *current;
	CachedModel *pending; /* while training closes, each insert needs both */
} IndexModels;

static HTAB *cache;

static void
release(void *arg)
{
	CachedModel *cached = arg;

	if (cached != NULL && --cached->users == 0)
		MemoryContextDelete(cached->context);
}

static void
evict(IndexModels *models)
{
	release(models->current);
	release(models->pending);
	hash_search(cache, &models->index, HASH_REMOVE, NULL);
}

/* This only frees memory.  A stale model is detected by comparing with the metapage. */
static void
invalidate(Datum arg, Oid relation)
{
	HASH_SEQ_STATUS status;
	IndexModels *models;

	if (OidIsValid(relation))
	{
		models = hash_search(cache, &relation, HASH_FIND, NULL);
		if (models != NULL)
			evict(models);
		return;
	}
	hash_seq_init(&status, cache);
	while ((models = hash_seq_search(&status)) != NULL)
		evict(models);
}

/* Reads a model into a child of the current context, so that an error frees it. */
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
		cached->model.header.columns != store->meta.columns ||
		ri_method_by_number(cached->model.header.method) == NULL ||
		ri_structure_by_number(cached->model.header.structure) == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("index \"%s\" has a model that this release cannot read",
						RelationGetRelationName(store->index)),
				 errhint("Install the release that wrote the index, or REINDEX it.")));
	ri_model_derive(&cached->model);
	ri_point_project(&cached->model,
					 &(RiPoint){.values = cached->model.sections[RI_SECTION_CENTER],
								.projected = cached->model.projected_center});
	cached->model.layout = store->layout;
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
	IndexModels *models = hash_search(cache, &index, HASH_FIND, NULL);

	if (models == NULL)
		return NULL;
	if (models->pending != NULL && !holds(models->pending, &meta->pending))
	{
		if (holds(models->pending, &meta->current))
		{
			release(models->current);
			models->current = models->pending;
		}
		else
			release(models->pending);
		models->pending = NULL;
	}
	if (holds(models->current, generation))
		return models->current;
	return holds(models->pending, generation) ? models->pending : NULL;
}

static void
keep(Oid index, const RiMeta *meta, CachedModel *cached)
{
	bool found;
	IndexModels *models = hash_search(cache, &index, HASH_ENTER, &found);
	CachedModel **slot =
		holds(cached, &meta->pending) ? &models->pending : &models->current;

	if (!found)
		models->current = models->pending = NULL;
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
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(IndexModels)};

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
		cached->model.layout.bits != store->layout.bits ||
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
