/*
 * The baseline: no code, so every candidate's compact copy is read.
 */
#include "postgres.h"

#include "method/method.h"

static int
plan(RiModel *model, int first_dims)
{
	model->header.shape = (RiCodeShape){0};
	return 0;
}

const RiMethod ri_method_none = {.name = "none", .suits_any_row = true, .plan = plan};
