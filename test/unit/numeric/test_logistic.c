/*
 * Logistic regression, against fits that have a closed form.
 */
#include "postgres.h"

#include <math.h>

#include "data.h"
#include "../tap.h"
#include "numeric/numeric.h"

/*
 * The first feature is `low` for 30 of 40 negatives and 80 of 400 positives, and
 * otherwise `high`; the second is constant.  With the classes weighted equally
 * the odds are 0.2 / 0.75 at low and 0.8 / 0.25 at high.
 */
static void
test_two_values(float low, float high)
{
	float features[440][2];
	bool labels[440];
	double w[3];

	for (int i = 0; i < 440; i++)
	{
		labels[i] = i >= 40;
		features[i][0] = i < 30 || (i >= 40 && i < 120) ? low : high;
		features[i][1] = 0.1f;
	}
	tap_ok(ri_logistic_fit(&features[0][0], labels, 440, 2, w) && w[1] == 0 &&
			   fabs(w[0] * low + w[2] - log(0.2 / 0.75)) < 1e-4 &&
			   fabs(w[0] * high + w[2] - log(0.8 / 0.25)) < 1e-4,
		   "fits the odds at %g and %g, and ignores a constant", low, high);
}

/* Unit normal classes with means 0 and m have log odds m . x - |m|^2 / 2. */
static void
test_normal_classes(int n)
{
	float *features = normals(n * 8, 1);
	bool *labels = zeros(n);
	double w[9];
	bool right;

	for (int i = 0; i < n; i++)
		labels[i] = i % 4 == 0;
	for (int i = 0; i < n * 8; i++)
		features[i] += labels[i / 8] ? 0.1f * (float) (i % 8) : 0;

	right = ri_logistic_fit(features, labels, n, 8, w) && fabs(w[8] + 0.7) < 0.06;
	for (int f = 0; f < 8; f++)
		right &= fabs(w[f] - 0.1 * f) < 0.06;
	tap_ok(right, "recovers the weights of eight features");
}

/* Shares are fitted as they are, so a rare class keeps its low odds. */
static void
test_shares(void)
{
	const float features[] = {0, 0, 1, 1};
	const float shares[] = {0, 0.02f, 0.1f, 0.3f};
	const float none[] = {0, 0, 0, 0};
	double w[2];

	tap_ok(ri_logistic_fit_shares(features, shares, 4, 1, w) &&
			   fabs(w[1] - log(0.01 / 0.99)) < 1e-3 &&
			   fabs(w[0] + w[1] - log(0.2 / 0.8)) < 1e-3,
		   "fits the odds of shares");
	tap_ok(!ri_logistic_fit_shares(features, none, 4, 1, w), "shares of 0 are refused");
}

int
main(void)
{
	const float twins[] = {1, 1, 2, 2, 3, 3, 4, 4};
	const bool halves[] = {false, false, true, true};
	double w[3];

	begin_tests();
	test_two_values(0, 1);
	test_two_values(1e-25f, 3e-25f);
	test_two_values(-1e30f, 1e30f);
	test_two_values(1e6f, 1e6f + 1);
	test_normal_classes(30000);
	test_shares();

	tap_ok(ri_logistic_fit(twins, halves, 4, 2, w) && w[0] > 1 && w[0] < 100 &&
			   fabs(w[0] - w[1]) < 1e-4 && fabs(2.5 * (w[0] + w[1]) + w[2]) < 1e-4,
		   "separable classes and equal features give finite weights that cut midway");
	tap_ok(ri_logistic_fit(twins, halves, 3, 0, w) && fabs(w[0]) < 1e-9,
		   "without features the odds are even");
	tap_ok(!ri_logistic_fit(twins, halves, 2, 2, w) &&
			   !ri_logistic_fit(twins, halves + 2, 2, 2, w) &&
			   !ri_logistic_fit(twins, halves, 0, 2, w),
		   "an empty class is refused");
	return end_tests();
}
