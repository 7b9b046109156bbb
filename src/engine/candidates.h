/*
 * The inside of a candidate source, for the files that README.md lists under it.
 */
#ifndef RI_CANDIDATES_H
#define RI_CANDIDATES_H

#include <float.h>

#include "engine/source.h"

/* How far a candidate of a method with tails has been read. */
typedef struct RiTailPosition
{
	uint32 tail;
	float offset;
	uint8 stage; /* the next to read */
} pg_attribute_packed() RiTailPosition;

struct RiSource
{
	RiView *view;
	RiSourceOptions options;
	RiCopyQuery query;
	RiScorer scorer;
	bool masked;	/* the mask may rule rows out */
	bool scored;	/* else there are no estimates, and the search is exact */
	RiCopy *hidden; /* a copy of the first hidden row, if its equals are hidden too */
	void *scan;		/* the structure's state, if scored */
	int effort;		/* spent so far */
	bool exhausted; /* the structure has nothing more */
	bool swept;		/* every row has been a candidate */
	bool has_given;
	bool passed_radius; /* a refined row was dropped for lying beyond it */

	/* A key is key_scale * (the distance, squared for L2) + key_shift. */
	double key_scale;
	double key_shift;

	/* Candidates, by their position in the queue. */
	RiQueue queue;
	uint32 *rows;
	MemoryContextCallback return_spare;
	float *carries; /* these two only for a method with tails */
	RiTailPosition *tails;
	bool tails_in_order;
	Size read_in_order; /* how many there were when their tails were last so read */

	RiIdSet *refined;
	RiResultHeap ready;		  /* refined, and not yet taken */
	int64 earlier_candidates; /* before the structure's search was started again */
	int64 earlier_masked;
	float reach; /* the key within which candidates were last refined */

	RiSourceStats stats;
};

/*
 * Reads more of a candidate's code, and returns its new bound: above `limit`, or
 * infinite if the compact copy must decide.
 */
extern float ri_candidate_tighten(RiSource *source, Size position, float limit);

/*
 * Does that for every candidate whose bound is within `limit`, in the order in which
 * their tails are stored.  Those that pass keep the bound of their last stage.
 */
extern void ri_candidates_read_tails(RiSource *source, float limit);

/* Requests what is to be read next of a candidate: its tail, or its copy. */
extern void ri_candidate_request(RiSource *source, Size position);

/* Reads a row's compact copy.  Returns false if that makes no new row ready. */
extern bool ri_candidate_refine(RiSource *source, uint32 row_id, RiInterval *interval);

static inline bool
ri_source_passes_copy(const RiSource *source, const RiCopy *copy)
{
	return !source->masked ||
		   ri_mask_passes(&source->options.mask, ri_short_tid_of(&copy->tag.tid),
						  ri_copy_digests(&source->query.layout, copy));
}

static inline double
ri_source_key(const RiSource *source, double distance)
{
	if (source->query.metric == RI_METRIC_L2)
		distance *= fabs(distance); /* a radius may be negative */
	return source->key_scale * distance + source->key_shift;
}

/* A float at or below a key, and never the infinity that means "gone". */
static inline float
ri_key_rounded_down(double key)
{
	if (!(key > -FLT_MAX / 2))
		return -INFINITY;
	return key < FLT_MAX / 2 ? (float) (key - fabs(key) * FLT_EPSILON) - FLT_TRUE_MIN
							 : FLT_MAX / 2;
}

#endif
