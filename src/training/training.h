/*
 * Training: making a generation from the rows, and calibrating it.  All of it reads
 * index pages only, so CREATE INDEX, VACUUM and the SQL functions share it.
 *
 * The caller holds a lock on the table that excludes VACUUM and other training.
 * Inserts and scans go on.
 */
#ifndef RI_TRAINING_H
#define RI_TRAINING_H

#include "common/hashfn.h"

#include "index/structure.h"

/* Below this many rows exact search is about as fast, and training is not automatic. */
#define RI_AUTO_TRAIN_ROWS 2000

/* Fewer rows, sample vectors or queries than these say too little to train on. */
#define RI_LEAST_TRAIN_ROWS 500
#define RI_LEAST_SAMPLE 100
#define RI_LEAST_QUERIES 20

#define RI_DEFAULT_PRUNING_RECALL 0.995

/* Vectors of the index's dimensions. */
typedef struct RiVectorList
{
	int count;
	const float **vectors;
	uint32 *rows; /* the row that each was read from, or NULL */
} RiVectorList;

/* What has become of the rows since the current generation was trained. */
typedef struct RiRowCounts
{
	int64 rows; /* that have a distance */
	int64 fresh;
	int64 unordered;
} RiRowCounts;

/* What an index needs for its rows.  Calibration comes after a repacking. */
typedef enum RiUpkeep
{
	RI_UPKEEP_NONE,
	RI_UPKEEP_REPACK, /* split and merge lists, in those cells that need it */
	RI_UPKEEP_CALIBRATE,
	RI_UPKEEP_TRAIN
} RiUpkeep;

typedef struct RiTraining
{
	RiStore *store;
	RiOptions options;
	Size memory;
	int workers;
	const RiVectorList *sample; /* to fit the projection to; NULL for the rows */

	/* No user asked for it, so it takes up a generation that was left unfinished. */
	bool unattended;
} RiTraining;

/* Shares of true neighbours, and of other candidates, by the end of a stage. */
typedef struct RiStageReport
{
	double kept;
	double pruned;
} RiStageReport;

/* coarse.c: each reads all copies, if they have 8 bits. */

/* Whether searches would fetch many more rows than with copies of 16 bits. */
extern bool ri_copies_are_coarse(RiStore *store, int workers);
extern void ri_warn_of_coarse_copies(RiStore *store, int workers);

/* counts.c */

/* Sweeps the copies.  The second also stores the counts, and needs training's lock. */
extern RiRowCounts ri_count_rows(RiStore *store);
extern RiRowCounts ri_recount_rows(RiStore *store);

/*
 * Bounds on `rows` and `fresh` from the metapage alone, which are equal if no row was
 * added since the last count.  `unordered` is 0.  If `most` needs no upkeep, the true
 * counts need none urgently.  Returns false if the index has no count yet.
 */
extern bool ri_counts_bounds(const RiMeta *meta, RiRowCounts *least, RiRowCounts *most);

extern int64 ri_counts_added(const RiRowCounts *counts, const RiMeta *meta);
extern int64 ri_counts_removed(const RiRowCounts *counts, const RiMeta *meta);
extern int64 ri_counts_changed(const RiRowCounts *counts, const RiMeta *meta);

/* The same, but a row that came and went counts twice, so this never falls. */
extern int64 ri_counts_turnover(const RiRowCounts *counts, const RiMeta *meta);

/* queries.c */

/* Held-out rows as queries. */
extern RiVectorList ri_queries_from_rows(RiView *view, int count, uint64 seed);

/* As many of them as calibration takes. */
extern RiVectorList ri_queries_for_calibration(RiView *view);

/* How many queries of this width training may hold in memory. */
extern int ri_most_queries(int dims);

/* The user's stored queries, which may be none. */
extern RiVectorList ri_queries_stored(RiView *view);

/* As many of the queries as calibration takes, spread over all of them. */
extern RiVectorList ri_queries_thin(const RiVectorList *queries, int dims);

/* Writes a query set, which the caller then names in the metapage. */
extern uint32 ri_queries_store(RiStore *store, const RiVectorList *queries,
							   uint32 *count);

/* train.c */

/* Makes and publishes a generation, which is untrained if there are too few rows. */
extern void ri_train(const RiTraining *training, int64 rows);

/*
 * Gives up the pending generation, if any, and returns how many pages are then free.
 * `removed` is what ri_counts_removed() said before the training began.
 */
extern BlockNumber ri_train_abandon(RiStore *store, int64 removed);

/*
 * Calibrates the current generation again, to `queries`, which are then stored, or
 * if NULL as training would.  Fills a report for each stage.
 */
extern void ri_recalibrate(RiStore *store, const RiRowCounts *counts,
						   const RiVectorList *queries, double pruning_recall,
						   RiStageReport *reports);

/* sample.c */

/* Sampling uses this hash, so that it does not depend on where copies are stored. */
static inline uint32
ri_row_hash(const RiRowTag *tag)
{
	return hash_bytes((const unsigned char *) &tag->tid, sizeof(ItemPointerData));
}

/*
 * Up to `*count` row ids, in random order.  An eighth of the rows is held out of
 * every model, so that they can stand in for queries; this draws from those or from
 * the others.
 */
extern uint32 *ri_sample_rows(RiStore *store, bool held_out, uint64 seed, int *count);

/* upkeep.c */

extern RiUpkeep ri_upkeep_due(const RiRowCounts *counts, const RiMeta *meta);

/* Does RI_UPKEEP_REPACK, and reports it. */
extern void ri_upkeep_repack(const RiTraining *training, const RiRowCounts *counts,
							 int message_level);

/* Makes a new calibration the one that later ones are compared with. */
extern void ri_upkeep_set_baseline(const RiView *view, RiCalibration *calibration);

#endif
