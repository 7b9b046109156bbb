/*
 * The table of structures.
 */
#include "postgres.h"

#include "hnsw/hnsw.h"
#include "ivf/ivf.h"

static const RiStructure *const structures[] = {
	[RI_STRUCTURE_IVF] = &ri_structure_ivf,
	[RI_STRUCTURE_HNSW] = &ri_structure_hnsw,
};

const RiStructure *
ri_structure_by_number(int number)
{
	return number >= 0 && number < (int) lengthof(structures) ? structures[number]
															  : NULL;
}
