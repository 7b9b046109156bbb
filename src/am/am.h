/*
 * The index access method: what PostgreSQL calls.
 */
#ifndef RI_AM_H
#define RI_AM_H

#include "access/amapi.h"
#include "nodes/execnodes.h"

#include "autotrain/autotrain.h"
#include "training/training.h"

/* A vector's operator class has one support function, which returns its metric. */
#define RI_METRIC_PROC 1

/* Added to that result if the class's operator computes in float. */
#define RI_METRIC_FLOAT32 0x100

/* create.c */
extern IndexBuildResult *ri_build(Relation table, Relation index, IndexInfo *info);
extern void ri_build_empty(Relation index);
extern char *ri_build_phase_name(int64 phase);

/* load.c */

typedef struct RiLoaded
{
	double table_rows;
	int64 rows;
	int64 vectors; /* rows that have a distance */
} RiLoaded;

extern RiLoaded ri_load_table(RiStore *store, Relation table, IndexInfo *info,
							  int workers);

/* insert.c */

/*
 * Stores a row.  Returns its id and its new copy, or RI_NO_ID if it has no distance.
 */
extern uint32 ri_store_row(RiPool *copies, const Datum *values, const bool *isnull,
						   ItemPointer tid, RiCopy **stored);
extern bool ri_insert(Relation index, Datum *values, bool *isnull, ItemPointer tid,
					  Relation table, IndexUniqueCheck unique, bool unchanged,
					  IndexInfo *info);

/* scan.c */
extern IndexScanDesc ri_begin_scan(Relation index, int nkeys, int norderbys);
extern void ri_rescan(IndexScanDesc scan, ScanKey keys, int nkeys, ScanKey orderbys,
					  int norderbys);
extern bool ri_get_tuple(IndexScanDesc scan, ScanDirection direction);
extern void ri_end_scan(IndexScanDesc scan);

/* vacuum.c */
extern IndexBulkDeleteResult *ri_bulk_delete(IndexVacuumInfo *info,
											 IndexBulkDeleteResult *stats,
											 IndexBulkDeleteCallback callback,
											 void *state);
extern IndexBulkDeleteResult *ri_vacuum_cleanup(IndexVacuumInfo *info,
												IndexBulkDeleteResult *stats);

/* validate.c */
extern bool ri_validate(Oid opclass);

#endif
