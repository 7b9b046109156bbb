/*
 * A model's sections, and its stored form.
 */
#include "postgres.h"

#include "model/model.h"

/* Part of the format: it decides where a model's sections lie. */
#define SECTION_ALIGN(size) TYPEALIGN(64, size)

void *
ri_model_add_section(RiModel *model, RiSection section, Size size)
{
	model->header.section_sizes[section] = (uint32) size;
	model->sections[section] = palloc0(size);
	return model->sections[section];
}

static Size
stored_size(const RiModelHeader *header)
{
	Size size = sizeof(RiModelHeader);

	for (int i = 0; i < RI_SECTIONS; i++)
		size += SECTION_ALIGN(header->section_sizes[i]);
	return size;
}

char *
ri_model_serialize(const RiModel *model, Size *size)
{
	Size position = sizeof(RiModelHeader);
	char *data;

	*size = stored_size(&model->header);
	data = palloc0(*size);
	memcpy(data, &model->header, sizeof(RiModelHeader));
	for (int i = 0; i < RI_SECTIONS; i++)
	{
		if (model->header.section_sizes[i] > 0)
			memcpy(data + position, model->sections[i], model->header.section_sizes[i]);
		position += SECTION_ALIGN(model->header.section_sizes[i]);
	}
	return data;
}

bool
ri_model_deserialize(RiModel *model, char *data, Size size)
{
	Size position = sizeof(RiModelHeader);

	if (size < sizeof(RiModelHeader))
		return false;
	memcpy(&model->header, data, sizeof(RiModelHeader));
	if (size != stored_size(&model->header))
		return false;
	for (int i = 0; i < RI_SECTIONS; i++)
	{
		model->sections[i] = data + position;
		position += SECTION_ALIGN(model->header.section_sizes[i]);
	}
	return true;
}

double
ri_model_explained(const RiModel *model, int components)
{
	const float *variances = model->sections[RI_SECTION_VARIANCES];
	double sum = 0;

	for (int i = 0; i < Min(components, model->header.spectrum); i++)
		sum += variances[i];
	return model->header.total_variance > sum ? sum / model->header.total_variance : 1;
}
