/*
 * What a user can set: an index's options, and a session's settings.
 */
#ifndef RI_OPTIONS_H
#define RI_OPTIONS_H

#include "utils/relcache.h"

#define RI_MAX_LISTS 100000000
#define RI_HNSW_MAX_M 100

/* The index's options, as the relcache holds them. */
typedef struct RiOptions
{
	int32 vl_len_;
	int structure;
	int pruning;
	int lists; /* 0 leaves it to training */
	int m;
	int ef_construction;
	int copy_bits; /* 0 leaves it to the build */
	double target_recall;
	bool auto_train;
	bool complete_thresholds;
} RiOptions;

/* A setting's third value, beside false and true. */
#define RI_BY_INDEX 2

typedef struct RiSettings
{
	/* At 0, each of these leaves the choice to the index. */
	double target_recall;
	int probes;
	int ef_search;

	int complete_thresholds; /* false, true or RI_BY_INDEX */
	bool enable_scan;
	bool check_recall;
} RiSettings;

extern RiSettings ri_settings;

extern void ri_options_init(void);
extern bytea *ri_options_parse(Datum reloptions, bool validate);
extern RiOptions ri_options_of(Relation index);
extern const char *ri_pruning_name(int method);

#endif
