/*
 * Finds each centroid's neighbours, by matrix products and selection.
 */
#include "postgres.h"

#include <math.h>

#include "kernel/kernel.h"
#include "numeric/linalg.h"
#include "numeric/neighbours.h"

/* The shape of one product; its scores stay in the cache. */
#define TILE_HEIGHT 128
#define TILE_WIDTH 1024

/* A shortlist is cut back when it is this many times too long. */
#define SLACK 3

/* Scores that are skipped together if none is below the limit. */
#define RUN 64

typedef struct Candidate
{
	float score;
	int32 id;
} Candidate;

typedef struct Shortlist
{
	Candidate *items;
	int length;
	float limit; /* no score from here up can be among the least */
} Shortlist;

/* Keeps the `count` least, by quickselect. */
static void
cut_back(Shortlist *list, int count)
{
	Candidate *items = list->items;
	int low = 0;
	int high = list->length - 1;

	while (low < high)
	{
		float pivot = items[count - 1].score;
		int i = low;
		int j = high;

		while (i <= j)
		{
			while (items[i].score < pivot)
				i++;
			while (items[j].score > pivot)
				j--;
			if (i <= j)
			{
				Candidate item = items[i];

				items[i++] = items[j];
				items[j--] = item;
			}
		}
		if (j < count - 1)
			low = i;
		if (i > count - 1)
			high = j;
	}
	list->length = count;
	list->limit = items[count - 1].score;
}

static void
offer(Shortlist *list, int count, const float *scores, int first, int width)
{
	for (int run = 0; run < width; run += RUN)
	{
		int end = Min(run + RUN, width);
		int length = list->length;
		float limit = list->limit;

		if (ri_kernels.min(scores + run, end - run) >= limit)
			continue;
		for (int j = run; j < end; j++)
		{
			list->items[length] = (Candidate){scores[j], first + j};
			length += scores[j] < limit;
		}
		list->length = length;
		if (length >= SLACK * count)
			cut_back(list, count);
	}
}

void
ri_find_neighbours(const float *centroids, int k, int dims, int count,
				   int32 *neighbours)
{
	int capacity = SLACK * count + RUN;
	float *square_norms = ri_alloc(sizeof(float) * k);
	float *scores = ri_alloc(sizeof(float) * TILE_HEIGHT * TILE_WIDTH);
	Candidate *items = ri_alloc(sizeof(Candidate) * TILE_HEIGHT * capacity);
	Shortlist lists[TILE_HEIGHT];

	ri_square_norms(centroids, k, dims, square_norms);
	for (int start = 0; start < k; start += TILE_HEIGHT)
	{
		int height = Min(TILE_HEIGHT, k - start);

		for (int i = 0; i < height; i++)
			lists[i] = (Shortlist){RI_VECTOR_AT(items, i, capacity), 0, INFINITY};

		for (int first = 0; first < k; first += TILE_WIDTH)
		{
			int width = Min(TILE_WIDTH, k - first);

			for (int i = 0; i < height; i++)
				memcpy(RI_VECTOR_AT(scores, i, width), square_norms + first,
					   sizeof(float) * width);
			ri_gemm(false, true, height, width, dims, -2,
					RI_VECTOR_AT(centroids, start, dims),
					RI_VECTOR_AT(centroids, first, dims), 1, scores);
			for (int i = 0; i < height; i++)
				offer(&lists[i], count, RI_VECTOR_AT(scores, i, width), first, width);
		}

		for (int i = 0; i < height; i++)
		{
			int32 *out = RI_VECTOR_AT(neighbours, start + i, count);
			int length = 1;

			cut_back(&lists[i], count);
			out[0] = start + i;
			for (int j = 0; length < count; j++)
				if (lists[i].items[j].id != start + i)
					out[length++] = lists[i].items[j].id;
		}
	}

	pfree(items);
	pfree(scores);
	pfree(square_norms);
}
