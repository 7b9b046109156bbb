/*
 * The signs by which a search's risk is judged.
 *
 * Part of the format: stored weights and limits apply to exactly these signs.
 */
#include "postgres.h"

#include <float.h>

#include "engine/risk.h"

/* These keep a sign finite where a key, or the frontier's advance, is nearly zero. */
#define LEAST_KEY 1e-6F
#define NEAR_KEY 0.1F
#define LEAST_ADVANCE 1e-3F

/* A far row's key may be huge, and must not outweigh all others in a fit. */
#define MOST_GAP 10.0F

/*
 * A row at offset r from a point c of the frontier has the key
 *
 *		|q - c|^2 + |r|^2 - 2 <q - c, r>
 *
 * so the keys there scatter in proportion to |q - c|.  In that unit, the first sign is
 * how far the frontier lies beyond the reach, and the second lets a fit add |r|^2.  The
 * last two stand for how many rows lie about as far as the frontier.  Under inner
 * product all queries have one length, so the unit is 1.
 *
 * A huge row's key may be infinite, but every sign is finite: fminf() and fmaxf() also
 * replace a NaN.
 */
void
ri_risk_signs(RiMetric metric, const RiStanding *standing, float *signs)
{
	bool by_product = metric == RI_METRIC_IP;
	float key = standing->frontier.key;
	float unit = by_product ? 1 : sqrtf(fmaxf(key, LEAST_KEY));
	float advance = standing->frontier.advance / unit;

	signs[0] = fmaxf(fminf((key - standing->reach) / unit, MOST_GAP), -MOST_GAP);
	signs[RI_SIGN_NEARNESS] = by_product ? fmaxf(fminf(key, MOST_GAP), -MOST_GAP)
										 : 1 / sqrtf(fmaxf(key, 0) + NEAR_KEY);
	signs[2] = logf(standing->candidates + 1);
	signs[3] = logf(fminf(fmaxf(advance, LEAST_ADVANCE), FLT_MAX));
}

double
ri_risk_of(const RiStopRule *rule, const float *signs)
{
	double risk = 0;

	for (int i = 0; i < RI_RISK_SIGNS; i++)
		risk += (double) rule->weights[i] * signs[i];
	return risk;
}
