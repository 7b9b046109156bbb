/*
 * Turning a search's rows into the node's output: breaking ties by further sort keys,
 * and making the answer under a LIMIT sorted even if it holds late rows.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "executor/node.h"

/* Distances this close, relatively, may round to one similarity. */
#define TIE_SLACK 1e-12

static bool
take_row(RiScanNode *node, RiResult *row)
{
	if (!node->has_ahead)
		return ri_search_next(node->search, row);
	*row = node->ahead;
	node->has_ahead = false;
	return true;
}

static void
append_row(RiScanNode *node, const RiResult *row)
{
	RiTids *output = &node->output;
	Size capacity = output->capacity;

	/* The driver moves an infinite distance to the largest finite one. */
	bool known = row->state == RI_RESULT_MEASURED && fabs(row->low) < DBL_MAX;

	ri_tids_append(output, row->tid);
	if (output->capacity != capacity)
	{
		Size size = output->capacity * sizeof(double);

		node->measured =
			capacity > 0 ? repalloc_huge(node->measured, size) : palloc(size);
	}
	node->measured[output->count - 1] = known ? row->low : NAN;
}

/* Sorts the end of the output, whose distances then no longer match their rows. */
static void
sort_from(RiScanNode *node, Size first)
{
	RiTids *output = &node->output;

	if (output->count - first < 2)
		return;
	ri_sort_rows(node, output->items + first, output->count - first);
	for (Size i = first; i < output->count; i++)
		node->measured[i] = NAN;
}

/* Saying yes too often is harmless: the rows are then sorted by their true keys. */
static bool
may_tie(const RiScanNode *node, const RiResult *row, const RiResult *next)
{
	const RiLinear *order = &node->spec.order;
	double slack = TIE_SLACK * (fabs(row->high) + fabs(order->shift / order->scale));

	return row->row_class == next->row_class && row->late == next->late &&
		   !(next->low - row->high > slack);
}

/*
 * Appends the next row, and those that tie with it if further keys or WITH TIES need
 * them.  Returns false at the end of the search.
 */
static bool
append_rows(RiScanNode *node, bool *late)
{
	bool has_more_keys =
		list_length((List *) ri_node_expr(node, RI_EXPR_SORT_KEYS)) > 1;
	RiTids *output = &node->output;
	Size first = output->count;
	RiResult row;

	if (!take_row(node, &row))
		return false;
	*late = row.late;
	append_row(node, &row);
	while ((has_more_keys || node->spec.whole_ties) &&
		   (node->has_ahead = ri_search_next(node->search, &node->ahead)) &&
		   may_tie(node, &row, &node->ahead))
	{
		take_row(node, &row);
		append_row(node, &row);
	}
	if (has_more_keys)
		sort_from(node, first);
	return true;
}

/*
 * Finds the whole answer before any of it is given.  Late rows are sorted only into the
 * part after the OFFSET, so that every page is cut from the same sequence.
 */
static void
fill_answer(RiScanNode *node)
{
	RiTids *output = &node->output;
	bool has_late = false;
	bool late;
	double skipped;
	double end;

	ri_query_bounds(node, &skipped, &end);
	while ((double) output->count < end && append_rows(node, &late))
		has_late |= late;
	if (!node->spec.whole_ties && (double) output->count > end)
		output->count = (Size) end;
	if (has_late && (double) output->count > skipped)
		sort_from(node, (Size) skipped);
}

ItemPointer
ri_output_next(RiScanNode *node, double *measured)
{
	if (node->next_output == node->output.count && !node->output_ended)
	{
		bool late;

		node->output.count = node->next_output = 0;
		if (ri_node_expr(node, RI_EXPR_COUNT) != NULL)
		{
			fill_answer(node);
			node->output_ended = true;
		}
		else
			node->output_ended = !append_rows(node, &late);
	}
	if (node->next_output == node->output.count)
		return NULL;
	*measured = node->measured[node->next_output];
	return &node->output.items[node->next_output++];
}
