/*
 * What CREATE INDEX shows in pg_stat_progress_create_index.
 */
#ifndef RI_PROGRESS_H
#define RI_PROGRESS_H

#include "store/store.h"

/* Phase 1 is PostgreSQL's "initializing". */
typedef enum RiPhase
{
	RI_PHASE_LOADING = 2,
	RI_PHASE_TRAINING,
	RI_PHASE_ENCODING,
	RI_PHASE_LINKING,
	RI_PHASE_CALIBRATING,
	RI_PHASE_LOGGING,
	RI_PHASE_SORTING
} RiPhase;

/* These report only from the leader of CREATE INDEX. */
extern void ri_progress_phase(const RiStore *store, RiPhase phase, int64 total);
extern void ri_progress_done(const RiStore *store, int64 done);

#endif
