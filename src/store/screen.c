/*
 * Bounding a distance from below by the product of a copy c with the query q.  For the
 * row x, whose norm is in the header,
 *
 *		<q, x>	  <= <q, c> + |q| error
 *		|q - x|^2  = |q|^2 + |x|^2 - 2 <q, x>
 *
 * Where the rows lie far from the origin, the error is then too large a part of a
 * Euclidean or cosine distance, and the screen turns itself off.
 */
#include "postgres.h"

#include <float.h>

#include "store/screen.h"

/*
 * A bound is loose if it may lack this share of the distance.  Its row must probably be
 * read again, which takes as long as screening saves on so many others.  The first
 * loose bounds are allowed for, since the nearest rows have them too.
 */
#define LOOSE_SHARE 0.125
#define LOOSE_COST 16
#define MOST_CREDIT (64 * LOOSE_COST)

/* Covers all rounding in double, here or in the operator, in squared norms. */
#define SCREEN_SLACK 1e-9

/* Outside this range of the query's largest value, no copy is screened. */
#define LEAST_VALUE 1e-12F
#define GREATEST_VALUE 1e12F

void
ri_screen_init(RiScreen *screen, const RiCopyQuery *query)
{
	const float *values = query->values;
	int dims = query->layout.dims;
	float largest = ri_kernels.max_abs(values, dims);
	double lost = 0;

	*screen = (RiScreen){.query = query};
	if (query->layout.bits != 8 || !(largest > LEAST_VALUE && largest < GREATEST_VALUE))
		return;

	screen->is_on = true;
	screen->credit = MOST_CREDIT;

	/* A copy is padded to at least this length. */
	screen->length = (int) TYPEALIGN(4, dims);
	screen->rounded = palloc0(screen->length * sizeof(int16));
	screen->unit = (double) largest / RI_DENSE_QUERY_MAX;
	screen->square = ri_kernels.exact_dot(values, values, dims);
	screen->norm = sqrt(screen->square);
	ri_kernels.round_int16(values, dims, (float) (1 / screen->unit), screen->rounded);
	for (int i = 0; i < dims; i++)
	{
		screen->sum += values[i];
		lost += fabs(values[i] - screen->unit * screen->rounded[i]);
	}
	screen->lost = -PG_INT8_MIN * lost;
}

void
ri_screen_read(const RiScreen *screen, const RiCopy *copy, RiScreenReading *reading)
{
	int64 product = 0;

	reading->is_screened = screen->is_on && likely(ri_copy_is_sound(copy));
	if (!reading->is_screened)
	{
		reading->copy = ri_copy_read(screen->query, copy);
		return;
	}
	reading->offset = copy->offset;
	reading->step = copy->step;
	reading->copy.error = copy->error;
	reading->copy.norm = copy->norm;
	for (int start = 0; start < screen->length; start += RI_DENSE_DIMS_MAX)
		product += ri_kernels.dense_dot(screen->rounded + start, copy->values + start,
										Min(screen->length - start, RI_DENSE_DIMS_MAX));
	reading->copy.sum = (double) product;
}

/* `half` is half the squared distance, and is `doubt` too low at most. */
static inline double
judge(RiScreen *screen, double half, double doubt)
{
	/* A norm may be infinite, and the distance then NaN. */
	if (likely(doubt < LOOSE_SHARE * half))
		screen->credit = Min(screen->credit + 1, MOST_CREDIT);
	else if ((screen->credit -= LOOSE_COST) < 0)
		screen->is_on = false;
	return half > 0 ? half : 0;
}

static inline double
least_distance(RiScreen *screen, const RiScreenReading *reading)
{
	const RiCopyQuery *query = screen->query;
	double product = reading->step * screen->unit * reading->copy.sum;
	double doubt = reading->step * screen->lost + screen->norm * reading->copy.error;
	double norm;
	double squares;

	/* The copy's error also covers the rounding of the query's unit vector. */
	if (query->metric == RI_METRIC_IP)
		return -(product + doubt) * query->norm - reading->offset * query->sum;
	product += reading->offset * screen->sum;
	if (query->metric == RI_METRIC_COSINE)
		return judge(screen, 1 - SCREEN_SLACK - product - doubt, doubt);

	/* The stored norm was rounded to a float, and then up. */
	norm = Max(reading->copy.norm * (1 - 2.0 * FLT_EPSILON) - FLT_MIN, 0);
	squares = screen->square + norm * norm;
	doubt += SCREEN_SLACK * squares;
	return sqrt(2 * judge(screen, squares / 2 - product - doubt,
						  doubt + 2 * FLT_EPSILON * squares));
}

double
ri_screen_bound(RiScreen *screen, const RiScreenReading *reading)
{
	const RiCopyQuery *query = screen->query;
	double low;

	if (!reading->is_screened)
		return ri_reading_interval(query, &reading->copy).low;
	low = least_distance(screen, reading);
	if (!query->float32)
		return low;
	return ri_widen_for_float32(query, reading->copy.norm, (RiInterval){low, low}).low;
}
