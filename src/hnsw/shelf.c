/*
 * A build's sketches, in a temporary file.
 *
 * If they fit the memory allowed, every process maps the file.  That shares them as a
 * dynamic shared memory segment would, but takes nothing from /dev/shm, which is small
 * in a container.  Otherwise each process reads them through a cache of its own.
 */
#include "postgres.h"

#include <sys/mman.h>

#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "hnsw/sketch.h"

/* Sketches read at once.  Longer runs save calls, and waste more of the cache. */
#define RUN_SKETCHES 8

/* Sketches written at once. */
#define BATCH_SKETCHES 256

static RiShelf *
new_shelf(const RiGraph *graph, const RiShelfPlan *plan, File file)
{
	RiShelf *shelf = palloc0(sizeof(RiShelf));

	shelf->plan = *plan;
	shelf->file = file;
	shelf->size = ri_sketch_size(&plan->shape);
	shelf->per_extent = graph->nodes.group_records * RI_EXTENT_PAGES;
	return shelf;
}

static inline off_t
offset_of(const RiShelf *shelf, uint32 place)
{
	return (off_t) place * (off_t) shelf->size;
}

static void
write_bytes(const RiShelf *shelf, void *bytes, Size size, off_t offset)
{
	errno = ENOSPC;
	if (size > 0 && FileWrite(shelf->file, bytes, (int) size, offset,
							  WAIT_EVENT_BUFFILE_WRITE) != (int) size)
		ereport(ERROR,
				(errcode_for_file_access(), errmsg("could not write to file \"%s\": %m",
												   FilePathName(shelf->file))));
}

static void
read_bytes(const RiShelf *shelf, void *bytes, Size size, off_t offset)
{
	errno = EIO;
	if (FileRead(shelf->file, bytes, (int) size, offset, WAIT_EVENT_BUFFILE_READ) !=
		(int) size)
		ereport(ERROR,
				(errcode_for_file_access(),
				 errmsg("could not read file \"%s\": %m", FilePathName(shelf->file))));
}

RiShelf *
ri_shelf_create(const RiGraph *graph, const RiSketchShape *shape, File file)
{
	RiShelf *shelf = new_shelf(graph, &(RiShelfPlan){.shape = *shape}, file);

	shelf->data = palloc(BATCH_SKETCHES * shelf->size);
	shelf->extents = palloc(sizeof(uint32));
	return shelf;
}

/* Writes the last `count` sketches that were put. */
static void
flush(RiShelf *shelf, uint32 count)
{
	write_bytes(shelf, shelf->data, count * shelf->size,
				offset_of(shelf, shelf->plan.count - count));
}

/* A new pool, to which one process adds, fills each extent in order. */
void
ri_shelf_put(RiShelf *shelf, uint32 node, const RiSketch *sketch)
{
	RiShelfPlan *plan = &shelf->plan;

	if (plan->count % shelf->per_extent == 0)
	{
		if ((plan->extents & (plan->extents + 1)) == 0)
			shelf->extents =
				repalloc(shelf->extents, sizeof(uint32) * 2 * (plan->extents + 1));
		shelf->extents[plan->extents++] = node / shelf->per_extent;
	}
	if (ri_shelf_node(shelf, plan->count) != node)
		elog(ERROR, "node %u was stored out of order", node);

	memcpy(shelf->data + plan->count % BATCH_SKETCHES * shelf->size, sketch,
		   shelf->size);
	if (++plan->count % BATCH_SKETCHES == 0)
		flush(shelf, BATCH_SKETCHES);
}

RiShelfPlan
ri_shelf_finish(RiShelf *shelf, Size memory, int readers)
{
	RiShelfPlan plan = shelf->plan;

	flush(shelf, plan.count % BATCH_SKETCHES);
	write_bytes(shelf, shelf->extents, plan.extents * sizeof(uint32),
				offset_of(shelf, plan.count));
	if (plan.count * shelf->size > memory)
		plan.cache = Max(memory / readers, RUN_SKETCHES * shelf->size);
	pfree(shelf->extents);
	pfree(shelf->data);
	pfree(shelf);
	return plan;
}

static uint32 *
no_ids(Size count)
{
	return memset(palloc_extended(count * sizeof(uint32), MCXT_ALLOC_HUGE), 0xFF,
				  count * sizeof(uint32));
}

static void
unmap(void *arg)
{
	RiShelf *shelf = arg;

	munmap(shelf->data, shelf->plan.count * shelf->size);
}

/* The file must have been read just now, so that it has a descriptor. */
static void
map(RiShelf *shelf)
{
	MemoryContextCallback *callback = palloc(sizeof(MemoryContextCallback));

	shelf->data = mmap(NULL, shelf->plan.count * shelf->size, PROT_READ, MAP_SHARED,
					   FileGetRawDesc(shelf->file), 0);
	if (shelf->data == MAP_FAILED)
		ereport(ERROR,
				(errcode_for_file_access(),
				 errmsg("could not map file \"%s\": %m", FilePathName(shelf->file)),
				 errhint("Lower maintenance_work_mem.")));
	*callback = (MemoryContextCallback){.func = unmap, .arg = shelf};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
}

RiShelf *
ri_shelf_open(const RiGraph *graph, const RiShelfPlan *plan, File file)
{
	RiShelf *shelf = new_shelf(graph, plan, file);

	shelf->extents = no_ids(plan->extents);
	read_bytes(shelf, shelf->extents, plan->extents * sizeof(uint32),
			   offset_of(shelf, plan->count));
	for (uint32 i = 0; i < plan->extents; i++)
		shelf->extents_end = Max(shelf->extents_end, shelf->extents[i] + 1);
	shelf->places = no_ids(shelf->extents_end);
	for (uint32 i = 0; i < plan->extents; i++)
		shelf->places[shelf->extents[i]] = i * shelf->per_extent;

	if (plan->cache == 0)
		map(shelf);
	else
	{
		shelf->slot_count = (uint32) (plan->cache / (RUN_SKETCHES * shelf->size));
		shelf->data = palloc_extended(plan->cache, MCXT_ALLOC_HUGE);
		shelf->slots = no_ids(plan->count / RUN_SKETCHES + 1);
		shelf->holdings = no_ids(shelf->slot_count);
	}
	return shelf;
}

uint32
ri_shelf_node(const RiShelf *shelf, uint32 place)
{
	return shelf->extents[place / shelf->per_extent] * shelf->per_extent +
		   place % shelf->per_extent;
}

static void
load_run(RiShelf *shelf, uint32 run)
{
	uint32 slot = shelf->oldest;
	uint32 first = run * RUN_SKETCHES;

	shelf->oldest = (slot + 1) % shelf->slot_count;
	if (shelf->holdings[slot] != RI_NO_ID)
		shelf->slots[shelf->holdings[slot]] = RI_NO_ID;
	read_bytes(shelf, shelf->data + (Size) slot * RUN_SKETCHES * shelf->size,
			   Min(RUN_SKETCHES, shelf->plan.count - first) * shelf->size,
			   offset_of(shelf, first));
	shelf->holdings[slot] = run;
	shelf->slots[run] = slot;
}

const RiSketch *
ri_shelf_fetch(RiShelf *shelf, uint32 place)
{
	uint32 run = place / RUN_SKETCHES;

	if (shelf->slots[run] == RI_NO_ID)
		load_run(shelf, run);
	return (const RiSketch *) (shelf->data + ((Size) shelf->slots[run] * RUN_SKETCHES +
											  place % RUN_SKETCHES) *
												 shelf->size);
}
