/*
 * The table of structures.  It is filled when the library loads, since the structures'
 * folders lie above this one.
 */
#include "postgres.h"

#include "index/structure.h"

static const RiStructure *structures[RI_STRUCTURE_NUMBERS];

void
ri_structure_register(RiStructureNumber number, const RiStructure *structure)
{
	structures[number] = structure;
}

const RiStructure *
ri_structure_by_number(int number)
{
	return number >= 0 && number < RI_STRUCTURE_NUMBERS ? structures[number] : NULL;
}
