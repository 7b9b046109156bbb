/*
 * The metapage: creating, checking, reading and changing it.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "miscadmin.h"
#include "utils/timestamp.h"

#include "store/internal.h"

/* Up to this many dimensions, copies of 8 bits would save next to nothing. */
#define FEW_DIMS 32

void
ri_generation_reset(RiGeneration *generation, uint32 number)
{
	generation->number = number;
	generation->model = RI_NO_ID;
	generation->model_checksum = 0;
	for (int i = 0; i < RI_GENERATION_POOLS; i++)
		generation->free_groups[i] = InvalidBlockNumber;
	for (Size i = 0; i < lengthof(generation->root); i++)
		generation->root[i] = RI_NO_ID;
}

RiGeneration *
ri_meta_generation(RiMeta *meta, uint32 number)
{
	if (meta->current.number == number)
		return &meta->current;
	return meta->pending.number == number ? &meta->pending : NULL;
}

void
ri_meta_set_dimensions(RiMeta *meta, int dims, int copy_bits)
{
	meta->dims = dims;
	meta->features &= ~(uint64) RI_FEATURE_BYTE_COPIES;
	if (dims == 0)
		meta->features |= RI_FEATURE_COPY_SETS;
	else if (copy_bits == 8 || (copy_bits == 0 && dims > FEW_DIMS))
		meta->features |= RI_FEATURE_BYTE_COPIES;
}

/* Writes the metapage of an empty fork.  Only an init fork is logged here. */
void
ri_store_create(Relation index, ForkNumber fork, int dims, RiMetric metric,
				bool float32, int copy_bits)
{
	Buffer buffer = ri_page_extend(index, fork);
	Page page = BufferGetPage(buffer);
	RiMeta *meta = (RiMeta *) RiPageGetPayload(page);

	if (BufferGetBlockNumber(buffer) != RI_META_BLOCK)
		elog(ERROR, "index \"%s\" already contains data",
			 RelationGetRelationName(index));

	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	START_CRIT_SECTION();
	ri_page_init(page, RI_PAGE_META, 0);
	RiPageGetHeader(page)->page.pd_lower += sizeof(RiMeta);
	meta->magic = RI_MAGIC;
	meta->version = RI_FORMAT_VERSION;
	meta->metric = (uint16) metric;
	meta->float32 = float32;
	meta->features = RI_FEATURE_MASKS | RI_FEATURE_LARGE_FILE;
	ri_meta_set_dimensions(meta, dims, copy_bits);
	meta->columns = IndexRelationGetNumberOfKeyAttributes(index) - 1;
	for (Size i = 0; i < lengthof(meta->free_groups); i++)
		meta->free_groups[i] = InvalidBlockNumber;
	meta->count = (RiStoredCount){.number = 1, .known = true};
	ri_generation_reset(&meta->current, 0);
	ri_generation_reset(&meta->pending, 0);
	MarkBufferDirty(buffer);
	if (fork == INIT_FORKNUM)
		log_newpage_buffer(buffer, true);
	END_CRIT_SECTION();
	UnlockReleaseBuffer(buffer);
}

static RiCopyLayout
layout_of(const RiMeta *meta)
{
	int bits = meta->features & RI_FEATURE_BYTE_COPIES ? 8 : 16;
	Size digests = sizeof(uint64) * meta->columns;
	Size size =
		TYPEALIGN(sizeof(RiCopy),
				  sizeof(RiCopy) + (Size) meta->dims * bits / BITS_PER_BYTE + digests);

	return (RiCopyLayout){.dims = (int) meta->dims,
						  .bits = bits,
						  .size = (int) size,
						  .digests_at = (int) (size - digests)};
}

static bool
may_lack_dimension(const RiMeta *meta)
{
	return (meta->features & RI_FEATURE_COPY_SETS) != 0 && meta->count.rows == 0 &&
		   meta->current.model == RI_NO_ID && meta->pending.model == RI_NO_ID;
}

static const RiMeta *
checked_meta(Relation index, Page page)
{
	const RiMeta *meta = (const RiMeta *) RiPageGetPayload(page);

	if (meta->magic != RI_MAGIC)
		ri_report_damage(index, "Block 0 is not a resinfer metapage.");
	if (meta->version < 1 || meta->version > RI_FORMAT_VERSION)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("index \"%s\" has unknown format version %u",
						RelationGetRelationName(index), meta->version),
				 errdetail("This release of resinfer reads format versions 1 to %d.",
						   RI_FORMAT_VERSION),
				 errhint("Install the release that wrote the index, or REINDEX it.")));
	if ((meta->features & ~(uint64) RI_KNOWN_FEATURES) != 0)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("index \"%s\" requires a feature that this release lacks",
						RelationGetRelationName(index)),
				 errdetail("The mask of the unknown features is %llx.",
						   (unsigned long long) (meta->features &
												 ~(uint64) RI_KNOWN_FEATURES)),
				 errhint("Install the release that wrote the index, or REINDEX it.")));
	if ((meta->dims == 0 && !may_lack_dimension(meta)) || meta->dims > PG_INT16_MAX ||
		(meta->copy_set != 0 && (meta->features & RI_FEATURE_COPY_SETS) == 0) ||
		meta->columns != (uint32) IndexRelationGetNumberOfKeyAttributes(index) - 1 ||
		layout_of(meta).size > RI_PAGE_PAYLOAD * RI_EXTENT_PAGES ||
		meta->metric < RI_METRIC_L2 || meta->metric > RI_METRIC_IP ||
		meta->calibration.stages > RI_MAX_STAGES ||
		meta->calibration.depths > RI_DEPTH_STEPS ||
		meta->calibration.stop_depths > meta->calibration.depths)
		ri_report_damage(index, "The metapage holds a value out of range.");
	return meta;
}

/* Every scan copies the metapage, so skip the rules of stages that are not in use. */
static void
copy_meta(RiStore *store, Page page)
{
	const RiMeta *meta = (const RiMeta *) RiPageGetPayload(page);
	Size rest = offsetof(RiMeta, calibration.stop_depths);

	memcpy(&store->meta, meta,
		   offsetof(RiMeta, calibration.rules) +
			   meta->calibration.stages * sizeof(RiStageRule));
	memcpy((char *) &store->meta + rest, (const char *) meta + rest,
		   sizeof(RiMeta) - rest);
	store->request = RiPageGetHeader(page)->request;

	/* The index may have others by now, but the store's user has sized its buffers. */
	store->meta.dims = store->layout.dims;
}

void
ri_store_refresh(RiStore *store)
{
	Page page = ri_page_share(store, RI_META_BLOCK);

	checked_meta(store->index, page);
	copy_meta(store, page);
	ri_store_unlock(store);
}

void
ri_store_reopen(RiStore *store)
{
	Page page = ri_page_share(store, RI_META_BLOCK);
	const RiMeta *meta = checked_meta(store->index, page);

	store->layout = layout_of(meta);
	store->copy_set = meta->dims > 0 ? meta->copy_set : RI_NO_COPY_SET;
	copy_meta(store, page);
	ri_store_unlock(store);
}

void
ri_store_open(RiStore *store, Relation index)
{
	memset(store, 0, offsetof(RiStore, meta));
	store->index = index;
	store->block = InvalidBlockNumber;
	ri_store_reopen(store);
}

/* VACUUM changes the metapage before any other page, so only its LSN need be tested. */
void
ri_store_check_snapshot(RiStore *store, Snapshot snapshot)
{
#if PG_VERSION_NUM < 170000
	if (old_snapshot_threshold >= 0)
	{
		TestForOldSnapshot(snapshot, store->index, ri_page_share(store, RI_META_BLOCK));
		ri_store_unlock(store);
	}
#endif
}

const RiMeta *
ri_meta_lock(RiStore *store, RiEdit *edit)
{
	Page page = ri_page_lock(store, RI_META_BLOCK, edit);

	edit->offset = sizeof(RiPageHeader);
	return checked_meta(store->index, page);
}

/* A metapage of format 1 may end before the later fields, and WAL would omit them. */
static RiMeta *
change_whole_meta(RiEdit *edit)
{
	Page page = ri_page_change(edit);

	RiPageGetHeader(page)->page.pd_lower = sizeof(RiPageHeader) + sizeof(RiMeta);
	return (RiMeta *) RiPageGetPayload(page);
}

void
ri_meta_set_calibration(RiEdit *edit, const RiCalibration *calibration)
{
	RiMeta *meta = change_whole_meta(edit);

	/* Format 1 did not count its extents, so have the next VACUUM pass over them. */
	if (!ri_meta_has_counts(meta))
		meta->space.retired = true;
	meta->version = RI_FORMAT_VERSION;
	meta->features |= RI_FEATURE_STOP_RULES;
	meta->calibration = *calibration;
	meta->trained_at = GetCurrentTimestamp();
	meta->failure = (RiStoredError){0};
}

void
ri_meta_set_failure(RiStore *store, RiStoredError failure)
{
	RiEdit edit;

	if (store->meta.failure.time == failure.time)
		return;
	ri_meta_lock(store, &edit);
	change_whole_meta(&edit)->failure = failure;
	ri_meta_finish(&edit, true);
}

void
ri_meta_finish(RiEdit *edit, bool flush)
{
	RiStore *store = edit->store;
	Page page = BufferGetPage(edit->buffer);
	XLogRecPtr lsn;

	ri_page_commit(edit);
	copy_meta(store, page);
	lsn = PageGetLSN(page);
	ri_edit_finish(edit);
	if (flush && !store->building && RelationNeedsWAL(store->index))
		XLogFlush(lsn);
}

/* Flushes the WAL if there is a count of trainers, which must survive a crash. */
void
ri_meta_set_request(RiStore *store, RiRequest request)
{
	RiEdit edit;

	if (store->request.kind == request.kind &&
		store->request.trainers == request.trainers)
		return;
	ri_meta_lock(store, &edit);
	RiPageGetHeader(ri_page_change(&edit))->request = request;
	ri_meta_finish(&edit, request.trainers > 0);
}
