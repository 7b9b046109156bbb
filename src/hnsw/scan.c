/*
 * A scan's walk through the graph, which offers the engine every node that it meets.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/pg_list.h"

#include "engine/source.h"
#include "hnsw/beam.h"
#include "numeric/compare.h"

/*
 * Twins that are offered from the nearest ring, for each place in the beam.  The n-th
 * nearest ring gets one n-th as many.
 */
#define TWINS_PER_EFFORT 16

/* Room is made for at most this many nodes before they are met. */
#define MOST_EXPECTED 16384

/*
 * A walk that outgrows work_mem gives way to exact search once it has met this share of
 * the rows.  Less would save memory, and read every row for more scans.
 */
#define WALKED_SHARE 0.2

typedef struct Ring
{
	float key;
	uint32 next;
	int64 taken;
} Ring;

typedef struct Scan
{
	RiBeam beam; /* first, for the callbacks */
	RiGraph graph;
	RiSource *source;
	RiHidden hidden;
	bool descended; /* the beam has reached level 0 */
	RiFrontier frontier;
	List *rings;
	RiIdSet *seen_twins; /* reached through any ring so far */
} Scan;

static inline bool
is_hidden(const Scan *scan, uint32 row_id)
{
	for (int i = 0; i < scan->hidden.count; i++)
		if (scan->hidden.rows[i] == row_id)
			return true;
	return false;
}

static void
note_ring(Scan *scan, float key, uint32 twin)
{
	Ring *ring = palloc(sizeof(Ring));

	*ring = (Ring){.key = key, .next = twin};
	scan->rings = lappend(scan->rings, ring);
	if (scan->seen_twins == NULL)
		scan->seen_twins = ri_idset_create(16);
}

/* A method that cannot steer by its entries reads on at once, in other pages. */
static void
request_further(Scan *scan, const RiVisit *visits, int count)
{
	RiStore *store = scan->graph.view->store;
	int64 pages_read = store->pages_read;

	for (int i = 0; i < count; i++)
	{
		const RiNode *node = ri_graph_node(&scan->graph, visits[i].node);

		if (node != NULL)
			ri_source_request(scan->source, node->entry);
	}
	store->pages_read = pages_read; /* measure() reads and counts them again */
}

static void
measure(RiBeam *beam, RiVisit *visits, int count, float limit)
{
	Scan *scan = (Scan *) beam;
	const RiModel *model = scan->graph.view->model;
	bool bounds = model->header.shape.stages > 0 && !model->method->steers;

	ri_beam_prefetch(beam, visits, count);
	if (ri_store_is_cold(scan->graph.view->store) && !model->method->steers)
		request_further(scan, visits, count);
	for (RiVisit *visit = visits; visit < visits + count; visit++)
	{
		const RiNode *node = ri_graph_node(beam->graph, visit->node);
		uint32 twin;

		if (node == NULL)
			continue;
		visit->row_id = ri_entry_row(node->entry);
		twin = node->twin;

		/* A calibration query's duplicates would lead straight to its neighbours. */
		if (unlikely(scan->hidden.with_equals) && node->twin != RI_NO_ID &&
			visit != beam->visits)
		{
			if (ri_source_equals_hidden(scan->source, visit->row_id))
				continue;
			node = ri_graph_node(beam->graph, visit->node);
			if (node == NULL)
				continue;
		}
		if (likely(!is_hidden(scan, visit->row_id)))
		{
			visit->key =
				ri_source_offer(scan->source, node->entry, (int) node->cell, limit);
			visit->kind =
				bounds && visit->key > limit ? RI_VISIT_BOUNDED : RI_VISIT_MEMBER;
		}
		else if (visit == beam->visits || node->twin != RI_NO_ID)
		{
			/*
			 * A hidden row is the start node, or the way into a ring.  Cross it,
			 * since another node would have that role if the row did not exist.
			 */
			visit->key = -INFINITY;
			visit->kind = RI_VISIT_PASSAGE;
		}

		/*
		 * A node is a candidate even if it is never expanded, and so its twins must be.
		 * After an UPDATE the node's own row is dead, and a twin has taken its place.
		 */
		if (twin != RI_NO_ID)
			note_ring((Scan *) beam, visit->key, twin);
	}
}

/* A node that was ruled out of a narrower beam may belong in this one. */
static void
resolve(RiBeam *beam, RiVisit *visit)
{
	visit->kind = ri_source_row_key(((Scan *) beam)->source, visit->row_id, &visit->key)
					  ? RI_VISIT_MEMBER
					  : RI_VISIT_ABSENT;
}

/* Offers a ring's twins.  They stay out of the beam, so that they cannot fill it. */
static void
follow_ring(Scan *scan, Ring *ring, int64 quota)
{
	for (; ring->next != RI_NO_ID && ring->taken < quota; ring->taken++)
	{
		uint32 id = ring->next;
		const RiNode *node =
			ri_idset_add(scan->seen_twins, id) ? ri_graph_node(&scan->graph, id) : NULL;

		ring->next = node ? node->twin : RI_NO_ID;
		if (node != NULL && !is_hidden(scan, ri_entry_row(node->entry)) &&
			!ri_beam_has_met(&scan->beam, id))
			ri_source_offer(scan->source, node->entry, (int) node->cell, -INFINITY);
		ri_store_yield(scan->graph.view->store);
	}
}

static int
compare_rings(const ListCell *a, const ListCell *b)
{
	return RI_COMPARE(((const Ring *) lfirst(a))->key, ((const Ring *) lfirst(b))->key);
}

/* Returns whether some ring has more. */
static bool
follow_rings(Scan *scan, int effort)
{
	bool more = false;

	list_sort(scan->rings, compare_rings);
	for (int rank = 0; rank < list_length(scan->rings); rank++)
	{
		Ring *ring = list_nth(scan->rings, rank);

		follow_ring(scan, ring, (int64) effort * TWINS_PER_EFFORT / (rank + 1));
		more |= ring->next != RI_NO_ID;
	}
	return more;
}

void *
ri_hnsw_begin_scan(RiSource *source, RiView *view, RiRouter *router)
{
	Scan *scan = palloc0(sizeof(Scan));

	scan->source = source;
	scan->hidden = ri_source_options(source)->hidden;
	ri_graph_open(&scan->graph, view);
	return scan;
}

/*
 * If VACUUM has just removed the start node, this finds nothing, and a sweep follows.
 */
static void
descend(Scan *scan, int effort)
{
	RiStart start;
	Size expected;

	expected = (Size) Min(ri_beam_visits(scan->graph.m, effort), MOST_EXPECTED);
	ri_source_expect(scan->source, expected);
	ri_beam_init(&scan->beam, &scan->graph, expected);
	scan->beam.measure = measure;
	scan->beam.resolve = resolve;

	start = ri_graph_start_in(&scan->graph, &scan->graph.view->generation);
	if (start.node != RI_NO_ID)
		ri_beam_meet(&scan->beam, &start.node, 1);
	for (int level = start.level; level > 0; level--)
		ri_beam_run(&scan->beam, level, 1);
	scan->descended = true;
}

/* Never true in calibration, which takes no rows, and must measure the graph alone. */
static bool
has_outgrown_memory(const Scan *scan)
{
	double rows = (double) scan->graph.view->store->meta.calibration.trained_rows;

	return ri_source_has_given(scan->source) &&
		   ri_beam_bytes(&scan->beam) > (Size) work_mem * 1024 &&
		   (double) scan->beam.count > WALKED_SHARE * rows;
}

/* The beam's farthest member, and how far it lies beyond the average one. */
static void
note_frontier(Scan *scan)
{
	Size count = scan->beam.members.count;
	double sum = 0;

	if (count == 0)
		return;
	for (Size i = 0; i < count; i++)
		sum += ri_beam_member(&scan->beam, i)->key;
	scan->frontier.key = ri_beam_member(&scan->beam, 0)->key;
	scan->frontier.advance = scan->frontier.key - (float) (sum / (double) count);
}

bool
ri_hnsw_widen(void *state, int effort)
{
	Scan *scan = state;
	bool more;

	if (!scan->descended)
		descend(scan, effort);
	if (has_outgrown_memory(scan))
	{
		ri_beam_free(&scan->beam);
		ri_source_sweep(scan->source);
		return false;
	}
	more = ri_beam_run(&scan->beam, 0, effort);
	note_frontier(scan);
	if (follow_rings(scan, effort) || more)
		return true;
	ri_beam_free(&scan->beam);
	return false;
}

RiFrontier
ri_hnsw_frontier(void *state)
{
	return ((Scan *) state)->frontier;
}
