/*
 * The state of a running scan node, which the files of this folder share.
 */
#ifndef RI_NODE_H
#define RI_NODE_H

#include "access/genam.h"
#include "access/relscan.h"
#include "nodes/execnodes.h"

#include "engine/search.h"
#include "engine/tids.h"
#include "executor/heap.h"
#include "executor/plan.h"

typedef struct RiBitmapMatches RiBitmapMatches;
typedef struct RiBtreeReader RiBtreeReader;
typedef struct RiRecallCheck RiRecallCheck;
typedef struct RiRowSorter RiRowSorter;

/* What EXPLAIN ANALYZE shows: sums over all searches of the node. */
typedef struct RiScanTotals
{
	int64 searches;
	int64 runs;	   /* searches that read a value's own run */
	int64 bitmaps; /* and that a bitmap masked */
	int64 fallbacks;
	int64 exact;
	int64 effort;
	int64 candidates;
	int64 masked;
	int64 rejected;
	int64 rechecks;
	int64 index_requests; /* pages asked of the kernel before they were read */
	int64 table_requests;
	RiExactness exactness; /* of the last exact search */
	bool closed;		   /* any further search is made only to check a recall */
} RiScanTotals;

/* Of the rows that exact searches gave, how many the node's searches found. */
typedef struct RiRecall
{
	const char *obstacle; /* why there was no check, or NULL */
	int64 searches;		  /* that were checked */
	int64 found;
	int64 wanted;
} RiRecall;

/* The fallback, or the bitmap. */
typedef struct RiChild
{
	Plan *plan;			   /* NULL if the scan has none */
	PlanState *state;	   /* NULL until it is needed */
	bool used;			   /* that state, by this search */
	RiBtreeReader *reader; /* of the B-tree that drives it; NULL until it is needed */
} RiChild;

typedef struct RiScanNode
{
	CustomScanState css;
	RiScanSpec spec;
	Relation index;
	ExprState *filter;
	ExprState *exprs[RI_EXPR_OFFSET + 1]; /* each is made when first needed */
	ExprState **operands;				  /* likewise, for each condition */
	FmgrInfo distance;
	RiTable table;
	IndexFetchTableData *fetch; /* NULL for a heap */
	RiToastReader *toast;
	RiScanTotals totals;
	RiRecallCheck *check; /* NULL unless the recall may be asked for */
	int eflags;

	/* tally.c clears `unmatched` whenever the join above gives a row. */
	bool has_tally;
	bool unmatched;

	/* One search, which a rescan ends. */
	bool null_query;
	Datum query;
	MemoryContext context;
	RiSearch *search;		  /* NULL until the first row is asked for */
	RiBitmapMatches *matches; /* NULL until the bitmap is asked about */

	/* children.c */
	RiChild fallback;
	RiChild bitmap;
	List *held_indexes;

	/* distance.c */
	bool selects_distance; /* so the output uses the parameter */

	/* output.c */
	bool output_ended;
	bool has_ahead;
	RiResult ahead; /* taken from the search, to see that a tie has ended */
	RiTids output;
	double *measured; /* the distance of each of those rows, or NaN if unknown */
	Size next_output;
	RiRowSorter *sorter;
} RiScanNode;

static inline CustomScan *
ri_node_plan(const RiScanNode *node)
{
	return (CustomScan *) node->css.ss.ps.plan;
}

static inline Expr *
ri_node_expr(const RiScanNode *node, RiScanExpr place)
{
	return list_nth(ri_node_plan(node)->custom_exprs, place);
}

/* scan.c */

extern RiScanSpec ri_spec_of(const CustomScan *plan);

/* The result lasts until the node's expression context is reset. */
extern Datum ri_node_evaluate(RiScanNode *node, RiScanExpr place, bool *isnull);

/* NULL if the plan node is not our scan. */
extern RiScanNode *ri_node_of(PlanState *state);

/* table.c */

/* Sets up the callbacks that the engine reads the table through. */
extern void ri_table_init(RiScanNode *node);
extern void ri_table_rescan(RiScanNode *node);
extern void ri_table_end(RiScanNode *node);

/* Puts a row that was accepted in the scan slot, for expressions to read. */
extern TupleTableSlot *ri_table_fetch(RiScanNode *node, ItemPointer tid);

/* The query's distance from a vector, and from that of the row in the scan slot. */
extern double ri_table_distance(RiScanNode *node, Datum vector);
extern double ri_table_slot_distance(RiScanNode *node, bool *isnull);

/* memory.c: the context is good until the current one is reset.  Do not delete it. */
extern MemoryContext ri_search_context_create(void);

/* query.c */

/* Evaluates what the search is for. */
extern RiQuery ri_query_evaluate(RiScanNode *node);

/* The rows that OFFSET skips, and that LIMIT ends after; both may be infinite. */
extern void ri_query_bounds(RiScanNode *node, double *skipped, double *end);

/* output.c: the TID of the node's next row, or NULL; and its distance, or NaN. */
extern ItemPointer ri_output_next(RiScanNode *node, double *measured);

/* distance.c */

/* The target list with a parameter for the distance; NIL if the plan's will do. */
extern List *ri_distance_targets(RiScanNode *node);

/* Sets that parameter for the row in the scan slot.  For NaN, computes the distance. */
extern void ri_distance_set(RiScanNode *node, double measured);

/* sort.c: sorts rows by all of the query's keys, and then by TID. */
extern void ri_sort_rows(RiScanNode *node, ItemPointerData *tids, Size count);

/* children.c */

extern void ri_children_begin(RiScanNode *node);
extern void ri_children_rescan(RiScanNode *node);
extern void ri_children_end(RiScanNode *node);

/* Sets the child up if it is not yet.  Call this in the query's memory context. */
extern void ri_child_open(RiScanNode *node, RiChild *child);

/* The index that a plan node itself reads, if any. */
extern Oid ri_index_of(const Plan *plan);

/* fallback.c: callbacks of RiTable. */
extern bool ri_fallback_within(void *arg, double time);
extern bool ri_fallback_next(void *arg, RiResult *row);

/* bitmap.c: two more. */
extern bool ri_bitmap_within(void *arg, double time);
extern const RiTidMask *ri_bitmap_mask(void *arg, double *share);

/* A B-tree's matches are counted.  Others are estimated until the mask is made. */
extern bool ri_bitmap_has_fewer(RiScanNode *node, double most);

/* btree.c */

/* `leaf` is any scan of a B-tree.  EXPLAIN puts the work down to `shown`, if given. */
extern RiBtreeReader *ri_btree_open(RiScanNode *node, const Plan *leaf,
									BitmapIndexScanState *shown);

/*
 * Reads the next few matches, and returns how many, or 0 at the end.  `tids`
 * is NULL, or has room for RI_BTREE_BATCH of them.
 */
#define RI_BTREE_BATCH 64
extern int ri_btree_read(RiBtreeReader *reader, ItemPointerData *tids);

/* Those that were read since the last rescan. */
extern double ri_btree_matches(const RiBtreeReader *reader);
extern void ri_btree_rescan(RiBtreeReader *reader);
extern void ri_btree_close(RiBtreeReader *reader);

/* check.c */

/* Sets node->check if it is needed.  The next two are called only if it is set. */
extern void ri_check_begin(RiScanNode *node);
extern void ri_check_note_search(RiScanNode *node, const RiQuery *query);

/* The TID is NULL at the end of the node's output. */
extern void ri_check_note_row(RiScanNode *node, const ItemPointerData *tid);

/* Makes the exact searches.  NULL if the recall is not asked for. */
extern const RiRecall *ri_check_recall(RiScanNode *node);

/* explain.c */
struct ExplainState;
extern void ri_totals_add(RiScanTotals *totals, const RiSearchStats *stats);
extern void ri_totals_close(RiScanNode *node);
extern void ri_explain_scan(CustomScanState *state, List *ancestors,
							struct ExplainState *explain);

#endif
