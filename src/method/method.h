/*
 * Methods: ways to bound a distance from a short code.
 *
 * A method encodes a row in stages.  The first stage's code goes in the row's entry,
 * and any others in its tail.  At each stage it measures features and a spread, and
 *
 *		estimate = weights . features + intercept
 *		lower bound = estimate - margin * spread
 *
 * Calibration sets the weights, intercept and margin, the same way for every
 * method.  CONTRIBUTING.md has the steps to add one.
 *
 * A tail must not depend on the row's cell; see ri_view_open().
 */
#ifndef RI_METHOD_H
#define RI_METHOD_H

#include "filter/mask.h"
#include "model/projector.h"
#include "model/router.h"

/*
 * The seed of all training: the same rows give the same index.
 *
 * Part of the format: it decides a stored HNSW node's level.
 */
#define RI_SEED UINT64CONST(0x7265736966657221)

/* The longest entry without digests, which fits three blocks a page; and with. */
#define RI_MAX_BARE_ENTRY_SIZE 168
#define RI_MAX_ENTRY_SIZE (RI_MAX_BARE_ENTRY_SIZE + INDEX_MAX_KEYS * sizeof(RiDigest))

/*
 * A staged method's dimensions come in runs, of which the first stage has one or more.
 *
 * Part of the format: each code in a tail has one run.
 */
#define RI_RUN_DIMS 32
#define RI_MOST_FIRST_DIMS 128

/* The codes of some blocks of one page. */
typedef struct RiBlocks
{
	const char *codes; /* of the first */
	int count;
	Size stride;
	ptrdiff_t ahead; /* from these to what will be scored next, which is prefetched */

	/* The entries' cell: one for all, or if `cells` is set, one for each lane. */
	int cell;
	const uint32 *cells; /* in the first block */
} RiBlocks;

typedef struct RiMeasure
{
	float features[2];
	float spread;

	/*
	 * A row that came after training may be unlike those that the margin was
	 * fitted to.  If the margin depends on that, `ceiling` is a bound that holds
	 * for any row.  A method may cap its bound for other reasons; else it is infinite.
	 */
	float ceiling;
} RiMeasure;

/* A stage's rule, with the margin for one scan's recall. */
typedef struct RiRule
{
	float weights[2];
	float intercept;
	float margin;
} RiRule;

/* Scores codes against one query. */
typedef struct RiScorer
{
	const RiModel *model;
	RiPoint point;
	RiRouter router;
	RiRule rules[RI_MAX_STAGES];
	void *state; /* the method's */
} RiScorer;

/* Makes codes. */
typedef struct RiEncoder
{
	const RiModel *model;
	RiPoint point;
	RiRouter router;
	int cell;
	bool is_trial;	/* its codes are not stored, so it may project quickly */
	bool fresh;		/* the row was inserted after training */
	float *scratch; /* two vectors, each ri_rotation_dims() long */
	int64 rows;		/* encoded so far */
	void *state;	/* the method's; NULL at first */
	char *entry;
	char *tail;
} RiEncoder;

typedef struct RiMethod
{
	const char *name;

	/* Features that logistic regression weighs; with 0, the first is the estimate. */
	int classified_features;
	bool staged; /* training chooses how many dimensions its first stage has */
	bool reads_components; /* its code is better the more of them there are */
	bool calibrated;	   /* it has margins to fit */
	bool fits_sample;	   /* fit() reads its residuals; else it is given none */

	/* It has no tails, and bounds a fresh row as tightly as any other. */
	bool suits_any_row;

	/* The first stage's estimate is good enough to steer a graph search by itself. */
	bool steers;

	/*
	 * Sets the header's shape and method_params from the spectrum, and returns how
	 * many principal components it needs.  Only a staged method heeds `first_dims`.
	 */
	int (*plan)(RiModel *model, int first_dims);

	/*
	 * Optional: fills the method's section.  `residuals` are projected sample rows
	 * less their centroids, [n][components].
	 */
	void (*fit)(RiModel *model, const float *residuals, int n);

	/* Writes the first stage of the encoder's point, and any later ones. */
	void (*encode)(RiEncoder *encoder, char *code, char *stages);

	/* Makes the scorer's state from its point. */
	void (*prepare)(RiScorer *scorer);

	/* Stages are measured in order; `carry` starts at 0 and is the method's own. */
	void (*measure)(RiScorer *scorer, int stage, const char *code, int cell,
					float *carry, RiMeasure *measure);

	/*
	 * The first stage's lower bounds for blocks of codes, and their
	 * carries if the method has more stages.
	 */
	void (*bound_blocks)(RiScorer *scorer, const RiBlocks *blocks, float *bounds,
						 float *carries);

	/* Dimensions that have been read by the end of a stage. */
	int (*dimensions)(const RiModel *model, int stage);
} RiMethod;

/* These are stored in models: never renumber them. */
typedef enum RiMethodNumber
{
	RI_METHOD_AUTO = 0,
	RI_METHOD_NONE = 1,
	RI_METHOD_ADSAMPLING = 2,
	RI_METHOD_RES = 3,
	RI_METHOD_PCA = 4,
	RI_METHOD_OPQ = 5,
	RI_METHOD_BITS = 6,
	RI_METHOD_NUMBERS
} RiMethodNumber;

extern const RiMethod ri_method_none, ri_method_adsampling, ri_method_res,
	ri_method_pca, ri_method_opq, ri_method_bits;

/* methods.c */

/* NULL if there is no such method. */
extern const RiMethod *ri_method_by_number(int number);

/* code.c */

/* Works out a model's method and code layout from its header. */
extern void ri_model_derive(RiModel *model);

/* Gives a model a method, and the components that it and the centroids need. */
extern void ri_model_plan(RiModel *model, RiMethodNumber method, int first_dims);

/* The dimensions that have been read by the end of a stage, without padding. */
extern int ri_model_stage_dims(const RiModel *model, int stage);

extern void ri_encoder_init(RiEncoder *encoder, const RiModel *model);
extern void ri_encoder_init_trial(RiEncoder *encoder, const RiModel *model);

/* These take a row's point, TID and digests: from its copy, or from a projector. */
extern void ri_encoder_take(RiEncoder *encoder, const RiCopy *copy);
extern void ri_encoder_take_projected(RiEncoder *encoder, const RiProjector *projector,
									  int number);

/*
 * After the second, projects again on the components that the code reads.  A code that
 * is stored must be the one that the verifier makes, even where it is all rounding
 * error.
 */
extern void ri_encoder_project_alone(RiEncoder *encoder);

/* Finds the cell of the row that was taken, once the encoder's router is set to it. */
extern void ri_encoder_find_cell(RiEncoder *encoder);

/* Takes a copy, and finds its cell. */
extern void ri_encoder_place(RiEncoder *encoder, const RiCopy *copy);

/* Fills the encoder's entry, but for the tail's id, and its tail. */
extern void ri_encoder_encode(RiEncoder *encoder, uint32 row_id, bool fresh);

/* Returns false if the query is too unlike the rows to be scored. */
extern bool ri_scorer_init(RiScorer *scorer, const RiModel *model,
						   const RiCopyQuery *query);

/* Measures each stage of the row that an encoder has just encoded. */
extern void ri_scorer_measure_row(RiScorer *scorer, const RiEncoder *encoder,
								  RiMeasure *measures);

/*
 * A block holds RI_BLOCK entries in RI_BLOCK * entry_size bytes: each four-byte word
 * of them side by side, then each byte of their 4-bit codes.
 */
extern void ri_block_put(const RiModel *model, char *block, int lane,
						 const char *entry);
extern void ri_block_get(const RiModel *model, const char *block, int lane,
						 char *entry);

static inline uint32
ri_entry_row(const char *entry)
{
	return *(const uint32 *) entry;
}

static inline float
ri_entry_offset(const RiModel *model, const char *entry)
{
	return model->offset_word ? ((const float *) entry)[model->offset_word] : 0;
}

static inline uint32
ri_entry_short_tid(const RiModel *model, const char *entry)
{
	return ((const uint32 *) entry)[model->tid_word];
}

/* They are not aligned. */
static inline const char *
ri_entry_digests(const RiModel *model, const char *entry)
{
	return entry + (model->tid_word + 1) * sizeof(uint32);
}

static inline const void *
ri_block_codes(const RiBlocks *blocks, int block)
{
	return blocks->codes + block * blocks->stride;
}

/* A lane's own cell.  That of an unused or damaged lane may be any. */
static inline int
ri_lane_cell(const RiModel *model, const RiBlocks *blocks, int block, int lane)
{
	uint32 cell = blocks->cells[block * blocks->stride / sizeof(uint32) + lane];

	return (int) Min(cell, (uint32) model->header.cells - 1);
}

/* The code of a stage after the first. */
static inline const char *
ri_tail_stage(const RiModel *model, const char *tail, int stage)
{
	return tail + sizeof(uint32) + (Size) (stage - 1) * model->header.shape.stage_bytes;
}

static inline float
ri_rule_estimate(const RiRule *rule, const RiMeasure *measure)
{
	return rule->weights[0] * measure->features[0] +
		   rule->weights[1] * measure->features[1] + rule->intercept;
}

static inline float
ri_rule_bound(const RiRule *rule, const RiMeasure *measure)
{
	float bound = ri_rule_estimate(rule, measure) - rule->margin * measure->spread;

	return Min(bound, measure->ceiling);
}

/* rotation.c: a random rotation that costs O(n log n). */

/*
 * The length of a rotated vector; the input is padded with zeros to it.
 *
 * Part of the format: stored codes were rotated at this length.
 */
static inline int
ri_rotation_dims(const RiModel *model)
{
	return (int) TYPEALIGN(32, model->header.dims);
}

/* Draws a rotation into the method's section. */
extern void ri_rotation_fit(RiModel *model, const float *residuals, int n);

/* Pads `dims` values and rotates them in place. */
extern void ri_rotate(const RiModel *model, float *values);

#endif
