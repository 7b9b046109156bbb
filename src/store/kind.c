/*
 * What the store must know of each kind of page.
 */
#include "postgres.h"

#include "store/internal.h"

/* Part of the format: where free lists start, and which records may cross pages. */
static const RiKindInfo kinds[] = {
	[RI_PAGE_COPIES] = {.lifetime = RI_LASTS_COPY_SET,
						.free_list = 0,
						.may_span = true},
	[RI_PAGE_UNORDERED] = {.lifetime = RI_LASTS_INDEX, .free_list = 1},
	[RI_PAGE_QUERIES] = {.lifetime = RI_LASTS_QUERY_SET,
						 .free_list = 2,
						 .may_span = true},
	[RI_PAGE_MODEL] = {.lifetime = RI_LASTS_GENERATION, .free_list = 0},
	[RI_PAGE_TAILS] = {.lifetime = RI_LASTS_GENERATION, .free_list = 1},
	[RI_PAGE_LISTS] = {.lifetime = RI_LASTS_GENERATION, .free_list = 2},
	[RI_PAGE_NODES] = {.lifetime = RI_LASTS_GENERATION, .free_list = 3},
	[RI_PAGE_LINKS] = {.lifetime = RI_LASTS_GENERATION, .free_list = 4},

	/* No generation has both nodes and directories. */
	[RI_PAGE_DIRECTORIES] = {.lifetime = RI_LASTS_GENERATION, .free_list = 3}};

const RiKindInfo *
ri_kind_info(unsigned kind)
{
	return &kinds[kind < lengthof(kinds) ? kind : 0];
}
