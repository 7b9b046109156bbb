/*
 * Fitting a model to a sample of the rows.
 */
#ifndef RI_FIT_H
#define RI_FIT_H

#include "training/training.h"

/* A sample omits points that are this many times the 90th percentile's distance. */
#define RI_OUTLIER_DISTANCE 8.0F

/* Bytes that fitting takes for each cell, at most. */
#define RI_FIT_CELL_BYTES 4096

/* fit.c */
extern void ri_fit_model(const RiTraining *training, int64 rows, RiModel *model);

/*
 * cells.c: gives centroids to a model that has its projection, from these rows in
 * random order.  They must be at least as many as the cells.
 */
extern void ri_fit_cells(RiView *view, int workers, const uint32 *ids, int count,
						 RiModel *model);

#endif
