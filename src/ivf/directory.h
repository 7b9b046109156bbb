/*
 * A cell's directory names its lists, and holds a centroid for each.  It is a chain of
 * records, whose first, the head, never moves and is named in the model.
 *
 *	+-------------------+--------+--------+-----+
 *	| RiDirectory, 32 B | slot 0 | slot 1 | ... |	a slot is a list's first page,
 *	+-------------------+--------+--------+-----+	and its centroid less the cell's
 *
 * Inserts go to one more list, the cell's overflow.  README.md says how VACUUM replaces
 * a cell's lists beside inserts and scans.
 */
#ifndef RI_DIRECTORY_H
#define RI_DIRECTORY_H

#include "ivf/list.h"

/* That of a cell that has never been packed. */
#define RI_FIRST_VERSION 1

typedef struct RiDirectory
{
	uint32 version; /* of the cell's lists; each packing adds one */
	uint32 cell;
	uint32 next;
	uint32 count; /* of slots in this record */
	uint32 lists; /* in this record and those after it */

	/* In the head only. */
	uint32 overflow; /* its first page, or RI_NO_ID */
	uint32 packed;	 /* entries that the lists had at first */
	uint32 removed;	 /* of those, by VACUUM; may lag */

	char slots[RI_PAGE_PAYLOAD / 8 - 32];
} RiDirectory;

StaticAssertDecl(sizeof(RiDirectory) == RI_PAGE_PAYLOAD / 8,
				 "directory format changed");

typedef struct RiSlot
{
	uint32 first;						/* RI_NO_ID if the list is empty */
	char offset[FLEXIBLE_ARRAY_MEMBER]; /* an RiCentroid */
} RiSlot;

/* The part of a directory that is yet to be read. */
typedef struct RiDirectoryRest
{
	uint32 id; /* RI_NO_ID at the end */
	uint32 cell;
	uint32 version;
	uint32 lists;
} RiDirectoryRest;

/* One version of a cell. */
typedef struct RiCell
{
	uint32 version;
	uint32 packed;
	uint32 removed;
	int count;
	RiList *lists; /* the overflow comes last, even if it is empty */
	int later_count;
	uint32 *later_records; /* those after the head */
} RiCell;

static inline int
ri_slot_size(const RiModel *model)
{
	return (int) (sizeof(RiSlot) + ri_centroid_size(model));
}

static inline uint32
ri_directory_capacity(const RiModel *model)
{
	return sizeof(((RiDirectory *) NULL)->slots) / ri_slot_size(model);
}

static inline const RiSlot *
ri_directory_slot(const RiModel *model, const RiDirectory *record, uint32 slot)
{
	return (const RiSlot *) (record->slots + (Size) slot * ri_slot_size(model));
}

static inline RiDirectoryRest
ri_directory_rest(const RiDirectory *record)
{
	return (RiDirectoryRest){record->next, record->cell, record->version,
							 record->lists - record->count};
}

static inline RiList
ri_directory_list(const RiDirectory *record, uint32 first)
{
	return (RiList){first, record->cell, record->version};
}

extern void ri_directory_pool_init(RiPool *pool, RiStore *store, uint32 generation);

/* Stores an empty head for each cell. */
extern void ri_directory_create_all(RiStore *store, uint32 generation, int cells,
									uint32 *heads);

/* These use the store's cursor.  The second gives NULL if the record is gone. */
extern const RiDirectory *ri_directory_head(RiPool *pool, const RiModel *model,
											uint32 cell);
extern const RiDirectory *ri_directory_next(RiPool *pool, const RiModel *model,
											RiDirectoryRest rest);

/* These change a head: the first starts an edit, and the second is one WAL record. */
extern const RiDirectory *ri_directory_lock(RiPool *pool, const RiModel *model,
											uint32 cell, RiEdit *edit);
extern void ri_directory_replace(RiPool *pool, const RiModel *model,
								 const RiDirectory *head);

/* Adding to a cell's overflow shares this lock; replacing its head excludes that. */
extern void ri_cell_lock(RiPool *pool, const RiModel *model, uint32 cell,
						 LOCKMODE mode);
extern void ri_cell_unlock(RiPool *pool, const RiModel *model, uint32 cell,
						   LOCKMODE mode);

/* cell.c: these also serve a generation in which a cell is just one list. */

/* `lost` is a version of which a part was found to be gone, or 0. */
extern RiCell ri_cell_open(RiView *view, uint32 number, uint32 lost);
extern void ri_cell_close(RiCell *cell);

/* Calls ri_pool_request() for the first page of each list. */
extern void ri_cell_request(const RiCell *cell, const RiPool *lists);

/*
 * Visits each page of a cell's lists, under its lock.  If the cell is packed again
 * meanwhile this starts over, so it may show an entry twice, but never misses one.
 */
typedef void (*RiPageVisitor)(const RiListCursor *cursor, const RiListPage *page,
							  void *arg);
extern void ri_cell_read(RiView *view, uint32 number, uint32 lost, RiPageVisitor visit,
						 void *arg);

extern void ri_cell_append(RiView *view, uint32 number, const char *entry);
extern void ri_cell_remove(RiView *view, uint32 number, RiIdSet *rows);

#endif
