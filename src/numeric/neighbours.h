/*
 * The nearest few centroids to each centroid.
 */
#ifndef RI_NEIGHBOURS_H
#define RI_NEIGHBOURS_H

/*
 * Fills `neighbours` (k x count, count <= k).  Each centroid comes first in its own
 * matrix row, and the rest are in no order.  Costs k * k * dims.
 */
extern void ri_find_neighbours(const float *centroids, int k, int dims, int count,
							   int32 *neighbours);

#endif
