/*
 * The table of methods.
 */
#include "postgres.h"

#include "method/method.h"

static const RiMethod *const methods[RI_METHOD_NUMBERS] = {
	[RI_METHOD_NONE] = &ri_method_none, [RI_METHOD_ADSAMPLING] = &ri_method_adsampling,
	[RI_METHOD_RES] = &ri_method_res,	[RI_METHOD_PCA] = &ri_method_pca,
	[RI_METHOD_OPQ] = &ri_method_opq,	[RI_METHOD_BITS] = &ri_method_bits,
};

const RiMethod *
ri_method_by_number(int number)
{
	return number >= 0 && number < RI_METHOD_NUMBERS ? methods[number] : NULL;
}
