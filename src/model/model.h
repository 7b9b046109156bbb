/*
 * The model: what training learns from a sample, and codes depend on.
 *
 * Methods know only squared Euclidean distance in model space, where the rows
 * are centred and a typical norm is 1.  Cosine distance is that on unit vectors.
 * For an inner product, -2 q.x = |q - x|^2 - |x|^2 - |q|^2, so each code carries
 * -|x|^2 as an offset.  A distance in these terms is called a key.
 *
 * Every model also has centroids, in its leading principal components.  IVF
 * keeps lists for each one's cell, HNSW numbers its nodes by cell, and some
 * methods encode a row relative to its centroid.
 */
#ifndef RI_MODEL_H
#define RI_MODEL_H

#include "kernel/kernel.h"
#include "store/copy.h"

/* Principal components that training finds, and that a method may use. */
#define RI_MAX_COMPONENTS 256

/*
 * A basis vector's components are stored in these units.
 *
 * Part of the format: a model does not record its unit.
 */
#define RI_BASIS_UNIT (1.0F / 32767)

typedef enum RiSection
{
	RI_SECTION_CENTER,		   /* float[dims], in model units */
	RI_SECTION_VARIANCES,	   /* float[spectrum] */
	RI_SECTION_BASIS,		   /* int16[components][dims] */
	RI_SECTION_CENTROIDS,	   /* router.c */
	RI_SECTION_CENTROID_LEADS, /* router.c */
	RI_SECTION_METHOD,
	RI_SECTION_STRUCTURE,
	RI_SECTIONS
} RiSection;

/* A first stage's code is `fields` floats, `dense` int8 values, then 4-bit codes. */
typedef struct RiCodeShape
{
	int32 fields;
	int32 dense;		/* a multiple of 4 */
	int32 nibble_bytes; /* a multiple of 4 */
	int32 stages;		/* 0 if there is no code */
	int32 stage_bytes;	/* of each later stage, which lie together in a tail */
} RiCodeShape;

/* Stored first in a model, followed by each section from a 64-byte boundary. */
typedef struct RiModelHeader
{
	float8 scale;	  /* model units in one unit of the column */
	float query_norm; /* inner-product queries are scaled to this */
	float total_variance;
	int32 dims;
	int32 metric;
	int32 spectrum;	  /* components whose variance is known */
	int32 components; /* that are kept in the basis */
	int32 cells;
	int32 cell_dims; /* components of a centroid; a multiple of 4 */
	int32 lead_dims; /* those that every search reads of every centroid */
	int32 structure;
	int32 structure_params[4];
	int32 method;
	int32 method_params[4];
	RiCodeShape shape;
	uint32 section_sizes[RI_SECTIONS];
	uint32 masked;		   /* entries have a short TID */
	uint32 columns;		   /* and so many digests */
	uint32 rounds_queries; /* margins were fitted to ri_point_project_quickly() */
	uint32 reserved[12];
} RiModelHeader;

StaticAssertDecl(sizeof(RiModelHeader) == 192, "model format changed");

typedef struct RiModel
{
	RiModelHeader header;
	void *sections[RI_SECTIONS];
	const struct RiMethod *method;
	RiCopyLayout layout; /* of the index's copies; not stored with the model */

	/*
	 * A structure stores an entry for each row: the row's id; its tail's id, if the
	 * method has tails; its offset, for an inner product; its short TID and its
	 * digests, for masks; then the first stage's code.
	 */
	int entry_size;
	int tail_word; /* which four bytes of an entry; 0 if absent */
	int offset_word;
	int tid_word; /* the digests follow it */
	int code_start;
	int tail_size;

	float projected_center[RI_MAX_COMPONENTS]; /* only in a model that a view has */
} RiModel;

/* A vector in model space. */
typedef struct RiPoint
{
	float *values;	  /* [dims] */
	float *projected; /* [RI_MAX_COMPONENTS], zero past the model's components */
	float square;	  /* the squared norm */
} RiPoint;

/* Allocates a section, zeroed. */
extern void *ri_model_add_section(RiModel *model, RiSection section, Size size);

extern char *ri_model_serialize(const RiModel *model, Size *size);

/* Sets the header, and points the sections into `data`.  False if the size is wrong. */
extern bool ri_model_deserialize(RiModel *model, char *data, Size size);

/* The share of the variance that lies in the first components. */
extern double ri_model_explained(const RiModel *model, int components);

/* point.c */

extern void ri_point_init(RiPoint *point, const RiModel *model);

/* Fills `values` alone, and returns the square of its norm. */
extern float ri_point_place(const RiModel *model, const RiCopy *copy, float *values);

/* These fill `projected`: all of it, or the first components. */
extern void ri_point_project(const RiModel *model, RiPoint *point);
extern void ri_point_project_on(const RiModel *model, int components, RiPoint *point);

/*
 * Fills all of it in a third of the time, to within about 1e-5 of the point's norm.
 * That is too rough for a code that is stored.  A model of release 0.1.0 gets no gain.
 */
extern void ri_point_project_quickly(const RiModel *model, RiPoint *point);

/*
 * Returns false for a query so unlike the rows that no estimate can be trusted;
 * the point is not projected.
 */
extern bool ri_point_place_query(const RiModel *model, const RiCopyQuery *query,
								 RiPoint *point);

/* values -= the sum of weights[i] * component i, for first <= i < end. */
extern void ri_point_subtract(const RiModel *model, const float *weights, int first,
							  int end, float *values);

/* quantize.c */

/* Scales to at most `largest`, rounds, and returns the size of one unit. */
extern float ri_quantize_int16(const float *values, int n, int largest, int16 *out);
extern float ri_quantize_int8(const float *values, int n, int largest, int8 *out);

#endif
