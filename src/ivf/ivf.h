/*
 * IVF: the entries of each of the model's cells, in lists.  A search reads the lists of
 * the nearest centroids, and its effort is the number of lists.  README.md explains the
 * two levels of centroids, and how lists are split and merged.
 *
 * The model's section has an id for each cell: the head of its directory, or in a
 * generation from release 0.1.0 the first page of its only list.
 *
 * The first page of one more list follows.  Under inner product it takes the rows of
 * very large norm, which are near most queries, and every search reads it.  Its codes
 * belong to various cells, so they are not scored.
 *
 * With declared columns the runs follow that; see run.c.  They are lists whose entries
 * have their cell in place of their short TID.
 */
#ifndef RI_IVF_H
#define RI_IVF_H

#include "ivf/directory.h"

/* How many cells each row enters: 1 or 2. */
#define RI_CELLS_PER_ROW(header) ((header)->structure_params[0])

/* The runs that values share by hash, and those that a frequent value has to itself. */
#define RI_SHARED_RUNS(header) ((header)->structure_params[1])
#define RI_OWN_RUNS(header) ((header)->structure_params[2])
#define RI_RUNS(header) (RI_SHARED_RUNS(header) + RI_OWN_RUNS(header))
#define RI_FIRST_RUN(header) ((header)->cells + 1)
#define RI_NAMED_IDS(header) (RI_FIRST_RUN(header) + RI_RUNS(header))

/* The number of lists that the user set, or one of the two values here. */
#define RI_LISTS(header) ((header)->structure_params[3])
#define RI_NO_DIRECTORIES 0
#define RI_LISTS_OF_A_PAGE (-1)

/* The values of the own runs follow the ids. */
#define RI_OWN_VALUES_AT(header)                                                       \
	TYPEALIGN(sizeof(RiDigest), RI_NAMED_IDS(header) * sizeof(uint32))

/* ivf.c */

extern const RiStructure ri_structure_ivf;

/* About how many lists there are for so many rows. */
extern double ri_ivf_expected_lists(const RiModel *model, double rows);

/* insert.c.  Each takes an encoder that has placed a row. */

extern bool ri_ivf_is_outsize(const RiEncoder *encoder);

/* These return -1 if there is no other cell; the second also if rows enter one. */
extern int ri_ivf_best_second_cell(RiEncoder *encoder);
extern int ri_ivf_second_cell(RiEncoder *encoder);
extern void ri_ivf_insert(RiView *view, RiEncoder *encoder);

/* fill.c */

extern void ri_ivf_fill(RiFill *job);
extern void ri_ivf_work(RiView *view, void *memory, dsm_segment *segment);

/* repack.c */

extern int ri_ivf_repack(RiView *view, Size memory);

/* Frees what a packing that was cut short has left.  It reads all pages of lists. */
extern void ri_ivf_free_strays(RiView *view);

/* walk.c */

extern void ri_ivf_walk(RiView *view, bool verify, RiEntryVisitor visit, void *arg);

/* scan.c */

extern void *ri_ivf_begin_scan(RiSource *source, RiView *view, RiRouter *router);
extern bool ri_ivf_widen(void *state, int effort);
extern RiFrontier ri_ivf_frontier(void *state);
extern float ri_ivf_difficulty(void *state);

extern void ri_ivf_offer_runs(RiSource *source, RiView *view);

/* run.c */

typedef struct RiRuns
{
	int count;
	RiList *lists;
} RiRuns;

/* Sets the header's counts of runs, and returns the values of the own runs. */
extern const RiDigest *ri_runs_plan(RiStore *store, RiModel *model);

/* The number of the list that is an entry's run. */
extern uint32 ri_run_of(const RiModel *model, const char *entry);

/* Takes a row's entry for its first cell.  Does nothing if there are no runs. */
extern void ri_run_append(RiView *view, const char *listed, int cell);

/* The second and third are for a mask that passes the first. */
extern bool ri_ivf_has_runs(const RiModel *model, const RiMask *mask);
extern RiRuns ri_runs_find(const RiModel *model, const RiMask *mask);
extern double ri_runs_pages(RiView *view, const RiRuns *runs);

#endif
