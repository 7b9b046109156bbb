/*
 * A random rotation, made of sign flips and Walsh-Hadamard transforms.
 *
 * The transform needs a power of two, so rounds cover the front and the back of
 * the vector in turn, and a butterfly between them mixes the two halves.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "port/pg_bitutils.h"

#include "method/method.h"

/* Part of the format: stored codes were rotated in this many rounds. */
#define ROUNDS 3

void
ri_rotation_fit(RiModel *model, const float *residuals, int n)
{
	Size count = (Size) ROUNDS * pg_prevpower2_32(ri_rotation_dims(model));
	float *signs =
		ri_model_add_section(model, RI_SECTION_METHOD, count * sizeof(float));
	pg_prng_state random;

	pg_prng_seed(&random, RI_SEED);
	for (Size i = 0; i < count; i++)
		signs[i] = pg_prng_bool(&random) ? 1 : -1;
}

static void
butterfly(float *restrict front, float *restrict back, int n)
{
	for (int i = 0; i < n; i++)
	{
		float sum = front[i] + back[i];

		back[i] = (front[i] - back[i]) * (float) M_SQRT1_2;
		front[i] = sum * (float) M_SQRT1_2;
	}
}

void
ri_rotate(const RiModel *model, float *values)
{
	const float *signs = model->sections[RI_SECTION_METHOD];
	int length = ri_rotation_dims(model);
	int span = (int) pg_prevpower2_32(length);

	for (int i = model->header.dims; i < length; i++)
		values[i] = 0;
	for (int round = 0; round < ROUNDS; round++)
	{
		if (round > 0 && span < length)
			butterfly(values, values + length / 2, length / 2);
		ri_kernels.hadamard(round % 2 ? values + length - span : values,
							signs + (Size) round * span, span);
	}
}
