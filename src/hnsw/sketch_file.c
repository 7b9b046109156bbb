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

static RiSketchFile *
new_sketch_file(const RiGraph *graph, const RiSketchFilePlan *plan, File file)
{
	RiSketchFile *sketches = palloc0(sizeof(RiSketchFile));

	sketches->plan = *plan;
	sketches->file = file;
	sketches->size = ri_sketch_size(&plan->shape);
	sketches->per_extent = graph->nodes.group_records * RI_EXTENT_PAGES;
	return sketches;
}

static inline off_t
offset_of(const RiSketchFile *sketches, uint32 place)
{
	return (off_t) place * (off_t) sketches->size;
}

static void
write_bytes(const RiSketchFile *sketches, void *bytes, Size size, off_t offset)
{
	errno = ENOSPC;
	if (size > 0 && FileWrite(sketches->file, bytes, (int) size, offset,
							  WAIT_EVENT_BUFFILE_WRITE) != (int) size)
		ereport(ERROR,
				(errcode_for_file_access(), errmsg("could not write to file \"%s\": %m",
												   FilePathName(sketches->file))));
}

static void
read_bytes(const RiSketchFile *sketches, void *bytes, Size size, off_t offset)
{
	errno = EIO;
	if (FileRead(sketches->file, bytes, (int) size, offset, WAIT_EVENT_BUFFILE_READ) !=
		(int) size)
		ereport(ERROR,
				(errcode_for_file_access(), errmsg("could not read file \"%s\": %m",
												   FilePathName(sketches->file))));
}

RiSketchFile *
ri_sketch_file_create(const RiGraph *graph, const RiSketchShape *shape, File file)
{
	RiSketchFile *sketches =
		new_sketch_file(graph, &(RiSketchFilePlan){.shape = *shape}, file);

	sketches->data = palloc(BATCH_SKETCHES * sketches->size);
	sketches->extents = palloc(sizeof(uint32));
	return sketches;
}

/* Writes the last `count` sketches that were put. */
static void
flush(RiSketchFile *sketches, uint32 count)
{
	write_bytes(sketches, sketches->data, count * sketches->size,
				offset_of(sketches, sketches->plan.count - count));
}

/* Relies on the order of node ids: one process fills a new pool's extents in order. */
void
ri_sketch_file_put(RiSketchFile *sketches, uint32 node, const RiSketch *sketch)
{
	RiSketchFilePlan *plan = &sketches->plan;

	if (plan->count % sketches->per_extent == 0)
	{
		if ((plan->extents & (plan->extents + 1)) == 0)
			sketches->extents =
				repalloc(sketches->extents, sizeof(uint32) * 2 * (plan->extents + 1));
		sketches->extents[plan->extents++] = node / sketches->per_extent;
	}
	if (ri_sketch_file_node(sketches, plan->count) != node)
		elog(ERROR, "node %u was stored out of order", node);

	memcpy(sketches->data + plan->count % BATCH_SKETCHES * sketches->size, sketch,
		   sketches->size);
	if (++plan->count % BATCH_SKETCHES == 0)
		flush(sketches, BATCH_SKETCHES);
}

RiSketchFilePlan
ri_sketch_file_finish(RiSketchFile *sketches, Size memory, int readers)
{
	RiSketchFilePlan plan = sketches->plan;

	flush(sketches, plan.count % BATCH_SKETCHES);
	write_bytes(sketches, sketches->extents, plan.extents * sizeof(uint32),
				offset_of(sketches, plan.count));
	if (plan.count * sketches->size > memory)
		plan.cache = Max(memory / readers, RUN_SKETCHES * sketches->size);
	pfree(sketches->extents);
	pfree(sketches->data);
	pfree(sketches);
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
	RiSketchFile *sketches = arg;

	munmap(sketches->data, sketches->plan.count * sketches->size);
}

/* The file must have been read just now, so that it has a descriptor. */
static void
map(RiSketchFile *sketches)
{
	MemoryContextCallback *callback = palloc(sizeof(MemoryContextCallback));

	sketches->data = mmap(NULL, sketches->plan.count * sketches->size, PROT_READ,
						  MAP_SHARED, FileGetRawDesc(sketches->file), 0);
	if (sketches->data == MAP_FAILED)
		ereport(ERROR,
				(errcode_for_file_access(),
				 errmsg("could not map file \"%s\": %m", FilePathName(sketches->file)),
				 errhint("Lower maintenance_work_mem.")));
	*callback = (MemoryContextCallback){.func = unmap, .arg = sketches};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
}

RiSketchFile *
ri_sketch_file_open(const RiGraph *graph, const RiSketchFilePlan *plan, File file)
{
	RiSketchFile *sketches = new_sketch_file(graph, plan, file);

	sketches->extents = no_ids(plan->extents);
	read_bytes(sketches, sketches->extents, plan->extents * sizeof(uint32),
			   offset_of(sketches, plan->count));
	for (uint32 i = 0; i < plan->extents; i++)
		sketches->extents_end = Max(sketches->extents_end, sketches->extents[i] + 1);
	sketches->places = no_ids(sketches->extents_end);
	for (uint32 i = 0; i < plan->extents; i++)
		sketches->places[sketches->extents[i]] = i * sketches->per_extent;

	if (plan->cache == 0)
		map(sketches);
	else
	{
		sketches->slot_count = (uint32) (plan->cache / (RUN_SKETCHES * sketches->size));
		sketches->data = palloc_extended(plan->cache, MCXT_ALLOC_HUGE);
		sketches->slots = no_ids(plan->count / RUN_SKETCHES + 1);
		sketches->slot_runs = no_ids(sketches->slot_count);
	}
	return sketches;
}

uint32
ri_sketch_file_node(const RiSketchFile *sketches, uint32 place)
{
	return sketches->extents[place / sketches->per_extent] * sketches->per_extent +
		   place % sketches->per_extent;
}

static void
load_run(RiSketchFile *sketches, uint32 run)
{
	uint32 slot = sketches->oldest;
	uint32 first = run * RUN_SKETCHES;

	sketches->oldest = (slot + 1) % sketches->slot_count;
	if (sketches->slot_runs[slot] != RI_NO_ID)
		sketches->slots[sketches->slot_runs[slot]] = RI_NO_ID;
	read_bytes(sketches, sketches->data + (Size) slot * RUN_SKETCHES * sketches->size,
			   Min(RUN_SKETCHES, sketches->plan.count - first) * sketches->size,
			   offset_of(sketches, first));
	sketches->slot_runs[slot] = run;
	sketches->slots[run] = slot;
}

const RiSketch *
ri_sketch_file_fetch(RiSketchFile *sketches, uint32 place)
{
	uint32 run = place / RUN_SKETCHES;

	if (sketches->slots[run] == RI_NO_ID)
		load_run(sketches, run);
	return (const RiSketch *) (sketches->data +
							   ((Size) sketches->slots[run] * RUN_SKETCHES +
								place % RUN_SKETCHES) *
								   sketches->size);
}
