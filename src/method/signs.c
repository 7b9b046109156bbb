/*
 * Making sign codes, and scoring them.
 */
#include "postgres.h"

#include "method/signs.h"

/*
 * The query's rest is rounded to this size, the most that the kernels take.
 *
 * Part of the format: stored margins allow for this rounding.
 */
#define QUERY_LEVELS 31

/* Each of a code's bytes picks two table values, which are this much too large. */
#define TABLE_BIAS 128

int
ri_signs_room(const RiModel *model)
{
	return RI_MAX_BARE_ENTRY_SIZE + (int) (model->header.columns * sizeof(RiDigest)) -
		   model->entry_size;
}

void
ri_signs_rotate_rest(const RiModel *model, const RiPoint *point, int components,
					 float *rest)
{
	memcpy(rest, point->values, model->header.dims * sizeof(float));
	ri_point_subtract(model, point->projected, 0, components, rest);
	ri_rotate(model, rest);
}

float
ri_signs_encode(const float *rest, float square, int bits, uint8 *signs)
{
	float projection = ri_kernels.sign_pack(rest, bits, signs);

	return projection > 1e-20F ? square / projection : 0;
}

RiSignQuery
ri_signs_prepare(const RiModel *model, const RiPoint *point, int components, int bits)
{
	int length = ri_rotation_dims(model);
	float *rest = palloc(length * sizeof(float));
	RiSignQuery query = {.bits = bits, .values = palloc(bits)};
	int32 sum = 0;
	float unit;

	ri_signs_rotate_rest(model, point, components, rest);
	query.square = ri_kernels.dot(rest, rest, length);
	unit = ri_quantize_int8(rest, bits, QUERY_LEVELS, query.values);
	pfree(rest);
	for (int i = 0; i < bits; i++)
		sum += query.values[i];
	query.step = -4 * unit;
	query.base = 2 * unit * (float) sum;
	query.block_base =
		query.base - query.step * 2 * TABLE_BIAS * (float) bits / BITS_PER_BYTE;
	return query;
}

void
ri_signs_sum_blocks(RiSignQuery *query, const RiBlocks *blocks, Size offset,
					float *sums)
{
	if (query->tables == NULL)
	{
		query->tables = (uint8 *) TYPEALIGN(64, palloc(query->bits * 4 + 64));
		ri_kernels.sign_tables(query->values, query->bits, query->tables);
	}
	ri_kernels.nibble_blocks(query->tables,
							 (const uint8 *) blocks->codes + offset * RI_BLOCK,
							 query->bits / BITS_PER_BYTE, blocks->count, blocks->stride,
							 blocks->ahead, sums);
}
