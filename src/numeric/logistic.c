/*
 * Logistic regression, by Newton's method on standardised features.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "numeric/blas.h"
#include "numeric/linalg.h"
#include "numeric/numeric.h"

#define MAX_FEATURES 8
#define MAX_TERMS (MAX_FEATURES + 1)

/* Keeps separable classes' weights finite; more would bias the other fits. */
#define RIDGE 1e-7

/* Stop when a step promises to lower the mean loss by less than this. */
#define TOLERANCE 1e-12

#define MAX_STEPS 60
#define MAX_HALVINGS 20

typedef struct Problem
{
	const float *features;
	const bool *labels; /* one of these two is NULL */
	const float *shares;
	int n;
	int nfeatures;
	double class_weights[2];
	double means[MAX_FEATURES];
	double scales[MAX_FEATURES]; /* 1 / deviation, or 0 for a constant */
} Problem;

/* Weights of the standardised features and the intercept, and the loss there. */
typedef struct Estimate
{
	double weights[MAX_TERMS];
	double loss;
	double gradient[MAX_TERMS];
	double hessian[MAX_TERMS * MAX_TERMS]; /* dense, upper triangle */
} Estimate;

static inline double
share_of(const Problem *problem, int i)
{
	return problem->labels != NULL ? (double) problem->labels[i] : problem->shares[i];
}

static void
standardise(Problem *problem)
{
	for (int f = 0; f < problem->nfeatures; f++)
	{
		double mean = 0;
		double squares = 0;

		/* Welford's update gives a constant a variance of exactly zero. */
		CHECK_FOR_INTERRUPTS();
		for (int i = 0; i < problem->n; i++)
		{
			double value = RI_VECTOR_AT(problem->features, i, problem->nfeatures)[f];
			double offset = value - mean;

			mean += offset / (i + 1);
			squares += offset * (value - mean);
		}
		problem->means[f] = mean;
		problem->scales[f] = squares > 0 ? sqrt(problem->n / squares) : 0;
	}
}

/* Fills in the rest of an estimate from its weights. */
static void
evaluate(const Problem *problem, Estimate *estimate)
{
	int terms = problem->nfeatures + 1;

	estimate->loss = 0;
	memset(estimate->hessian, 0, sizeof(estimate->hessian));
	for (int t = 0; t < terms; t++)
	{
		estimate->loss += RIDGE / 2 * estimate->weights[t] * estimate->weights[t];
		estimate->gradient[t] = RIDGE * estimate->weights[t];
		estimate->hessian[t * terms + t] = RIDGE;
	}

	for (int i = 0; i < problem->n; i++)
	{
		const float *vector = RI_VECTOR_AT(problem->features, i, problem->nfeatures);
		double share = share_of(problem, i);
		double positive = problem->class_weights[true] * share;
		double negative = problem->class_weights[false] * (1 - share);
		double x[MAX_TERMS];
		double margin = 0;
		double odds;
		double lesser;
		double chance;

		CHECK_FOR_INTERRUPTS();
		for (int t = 0; t < terms; t++)
		{
			x[t] = t < terms - 1 ? (vector[t] - problem->means[t]) * problem->scales[t]
								 : 1;
			margin += estimate->weights[t] * x[t];
		}

		/* `lesser` is the chance of the less likely class; nothing here overflows. */
		odds = exp(-fabs(margin));
		lesser = odds / (1 + odds);
		chance = margin > 0 ? 1 - lesser : lesser;
		estimate->loss += (positive + negative) * log1p(odds) +
						  (margin > 0 ? negative : positive) * fabs(margin);
		for (int t = 0; t < terms; t++)
		{
			double curvature = (positive + negative) * lesser * (1 - lesser) * x[t];

			estimate->gradient[t] +=
				(negative * chance - positive * (1 - chance)) * x[t];
			for (int u = t; u < terms; u++)
				estimate->hessian[t * terms + u] += curvature * x[u];
		}
	}
}

/* Takes a Newton step, halved until the loss falls.  False if none is worth it. */
static bool
improve(const Problem *problem, Estimate *estimate)
{
	int terms = problem->nfeatures + 1;
	Estimate trial = *estimate;
	double step[MAX_TERMS];
	double promise = 0;

	memcpy(step, estimate->gradient, sizeof(step));
	if (ri_blas()->solve(terms, trial.hessian, step) != 0)
		return false;
	for (int t = 0; t < terms; t++)
		promise += step[t] * estimate->gradient[t] / 2;
	if (promise < TOLERANCE)
		return false;

	for (int halvings = 0; halvings < MAX_HALVINGS; halvings++)
	{
		for (int t = 0; t < terms; t++)
			trial.weights[t] = estimate->weights[t] - ldexp(step[t], -halvings);
		evaluate(problem, &trial);
		if (trial.loss < estimate->loss)
		{
			*estimate = trial;
			return true;
		}
	}
	return false;
}

static bool
fit(Problem problem, double *weights)
{
	int n = problem.n;
	int nfeatures = problem.nfeatures;
	bool balanced = problem.labels != NULL;
	Estimate estimate = {0};
	double positives = 0;

	if (nfeatures < 0 || nfeatures > MAX_FEATURES)
		elog(ERROR, "cannot fit a classifier to %d features", nfeatures);

	for (int i = 0; i < n; i++)
		positives += share_of(&problem, i);
	if (positives == 0 || positives == n)
		return false;
	problem.class_weights[false] = balanced ? 0.5 / (n - positives) : 1.0 / n;
	problem.class_weights[true] = balanced ? 0.5 / positives : 1.0 / n;
	standardise(&problem);

	evaluate(&problem, &estimate);
	for (int steps = 0; steps < MAX_STEPS; steps++)
		if (!improve(&problem, &estimate))
			break;

	weights[nfeatures] = estimate.weights[nfeatures];
	for (int f = 0; f < nfeatures; f++)
	{
		weights[f] = estimate.weights[f] * problem.scales[f];
		weights[nfeatures] -= weights[f] * problem.means[f];
	}
	return true;
}

bool
ri_logistic_fit(const float *features, const bool *labels, int n, int nfeatures,
				double *weights)
{
	return fit(
		(Problem){
			.features = features, .labels = labels, .n = n, .nfeatures = nfeatures},
		weights);
}

bool
ri_logistic_fit_shares(const float *features, const float *shares, int n, int nfeatures,
					   double *weights)
{
	return fit(
		(Problem){
			.features = features, .shares = shares, .n = n, .nfeatures = nfeatures},
		weights);
}
