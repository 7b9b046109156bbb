/*
 * Finds each point's nearest centroid.  A matrix product shortlists, and exact
 * distances decide, so the answer does not depend on how the product rounds.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "kernel/kernel.h"
#include "train/linalg.h"
#include "train/train.h"

/* Centroids in one product, and in one run of scores that is skipped as a whole. */
#define TILE_CENTROIDS 1024
#define RUN_CENTROIDS 64

/* A score is |centroid|^2 - 2 point . centroid: the squared distance less |point|^2. */
typedef struct Search
{
	const float *point;
	float square_norm;
	float least_score;
	double least_distance;
	int32 nearest;
} Search;

/* Considers `count` centroids, from `first` on, given their scores. */
static void
search_tile(Search *search, const float *scores, const float *centroids, int first,
			int count, int dims)
{
	float least = ri_kernels.min(scores, count);
	float limit;

	/* Any centroid whose score is within rounding of the least may be the nearest. */
	search->least_score = Min(search->least_score, least);
	limit =
		search->least_score + 8 * FLT_EPSILON * (1 + sqrtf((float) dims)) *
								  (search->square_norm + fabsf(search->least_score));
	if (least > limit)
		return;

	for (int run = 0; run < count; run += RUN_CENTROIDS)
	{
		int end = Min(run + RUN_CENTROIDS, count);

		if (ri_kernels.min(scores + run, end - run) > limit)
			continue;
		for (int j = run; j < end && search->least_distance > 0; j++)
		{
			double distance;

			if (scores[j] > limit)
				continue;
			distance = ri_kernels.exact_l2sq(search->point,
											 RI_ROW(centroids, first + j, dims), dims);
			if (distance < search->least_distance)
			{
				search->least_distance = distance;
				search->nearest = first + j;
			}
		}
	}
}

void
ri_kmeans_assign(const float *points, int n, int dims, const float *centroids, int k,
				 int32 *nearest)
{
	int batch_rows = ri_batch_rows(dims);
	float *batch = ri_alloc(sizeof(float) * batch_rows * dims);
	float *scores = ri_alloc(sizeof(float) * batch_rows * Min(k, TILE_CENTROIDS));
	float *square_norms = ri_alloc(sizeof(float) * k);
	Search *searches = ri_alloc(sizeof(Search) * batch_rows);

	ri_square_norms(centroids, k, dims, square_norms);
	for (int start = 0; start < n; start += batch_rows)
	{
		int rows = Min(batch_rows, n - start);

		ri_gather(RI_ROW(points, start, dims), dims, NULL, rows, batch);
		for (int i = 0; i < rows; i++)
		{
			const float *point = RI_ROW(batch, i, dims);

			searches[i] = (Search){.point = point,
								   .square_norm = ri_kernels.dot(point, point, dims),
								   .least_score = INFINITY,
								   .least_distance = INFINITY};
		}

		for (int first = 0; first < k; first += TILE_CENTROIDS)
		{
			int count = Min(TILE_CENTROIDS, k - first);

			for (int i = 0; i < rows; i++)
				memcpy(RI_ROW(scores, i, count), square_norms + first,
					   sizeof(float) * count);
			ri_gemm(false, true, rows, count, dims, -2, batch,
					RI_ROW(centroids, first, dims), 1, scores);
			for (int i = 0; i < rows; i++)
				search_tile(&searches[i], RI_ROW(scores, i, count), centroids, first,
							count, dims);
		}

		for (int i = 0; i < rows; i++)
			nearest[start + i] = searches[i].nearest;
	}

	pfree(searches);
	pfree(square_norms);
	pfree(scores);
	pfree(batch);
}
