/*
 * A quicker reading of a copy of 8 bits, for a pass over many.  It takes one product in
 * integers, and gives only a lower bound on the operator's value.
 */
#ifndef RI_SCREEN_H
#define RI_SCREEN_H

#include "store/copy.h"

typedef struct RiScreen
{
	const RiCopyQuery *query;
	bool is_on;		/* else copies are read in the usual way */
	int credit;		/* falls with each bound that is much too low */
	int16 *rounded; /* the query in `unit`s */
	int length;
	double unit;
	double lost; /* the most that its rounding changes a product, in a copy's steps */
	double sum;	 /* of the query's values, and of their squares */
	double square;
	double norm;
} RiScreen;

typedef struct RiScreenReading
{
	RiCopyReading copy; /* if it is screened, the sum is the product in integers */
	float offset;
	float step;
	bool is_screened;
} RiScreenReading;

/* The query must outlive the screen. */
extern void ri_screen_init(RiScreen *screen, const RiCopyQuery *query);

/*
 * A bound is a long chain of arithmetic, which would hold up the next copy's product.
 * So read many copies, and then bound their distances in a loop of its own.
 */
extern void ri_screen_read(const RiScreen *screen, const RiCopy *copy,
						   RiScreenReading *reading);
extern double ri_screen_bound(RiScreen *screen, const RiScreenReading *reading);

#endif
