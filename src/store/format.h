/*
 * What an index stores, byte for byte.  docs/storage.md is the guide to it.
 *
 * Block 0 is the metapage.  The rest of the file is extents of eight pages,
 * and each extent belongs to one pool: an array of records of one size.
 *
 *	+------+----------------+----------------+----------------+--
 *	| meta | extent: copies | extent: model  | extent: lists  | ...
 *	+------+----------------+----------------+----------------+--
 *
 * Compact copies do not depend on any model, and outlast training.  What a training
 * derives from them is a generation, whose pages carry its number.
 */
#ifndef RI_FORMAT_H
#define RI_FORMAT_H

#include "access/transam.h"
#include "datatype/timestamp.h"
#include "storage/bufpage.h"
#include "storage/itemptr.h"

#define RI_MAGIC 0x52534E46
#define RI_FORMAT_VERSION 2

/*
 * What a library must know to use an index of format 2.  It refuses one that has any
 * other bit set, so a later feature needs no new version.  Format 1 has none.
 */
#define RI_FEATURE_STOP_RULES 0x0001 /* efforts are only where a search starts */
#define RI_FEATURE_MASKS 0x0002 /* entries have a short TID, and rows have digests */
#define RI_FEATURE_BYTE_COPIES 0x0004 /* copies have 8 bits a dimension, not 16 */
#define RI_FEATURE_LARGE_FILE 0x0008  /* tails and upper links can lie anywhere */
#define RI_FEATURE_COPY_SETS 0x0010	  /* `dims` may be 0, and `copy_set` above 0 */
#define RI_KNOWN_FEATURES                                                              \
	(RI_FEATURE_STOP_RULES | RI_FEATURE_MASKS | RI_FEATURE_BYTE_COPIES |               \
	 RI_FEATURE_LARGE_FILE | RI_FEATURE_COPY_SETS)

#define RI_META_BLOCK 0

/* Part of the format: it decides which pages belong together. */
#define RI_EXTENT_PAGES 8

/* The id of no record. */
#define RI_NO_ID PG_UINT32_MAX

/*
 * In a keyed pool, an id from this one on is this plus a block number.
 *
 * Part of the format: it decides where a tail lies.
 */
#define RI_FIRST_PAGE_ID 0x80000000U

typedef enum RiMetric
{
	RI_METRIC_L2 = 1,
	RI_METRIC_COSINE = 2,
	RI_METRIC_IP = 3
} RiMetric;

/* kind.c says how long each lasts. */
typedef enum RiPageKind
{
	RI_PAGE_FREE = 1, /* the first page of an extent that may be reused */
	RI_PAGE_META = 2,
	RI_PAGE_COPIES = 3,	   /* RiCopy */
	RI_PAGE_UNORDERED = 4, /* RiRowTag, of rows that have no distance */
	RI_PAGE_QUERIES = 5,   /* RiCopy, of training queries */
	RI_PAGE_MODEL = 6,
	RI_PAGE_TAILS = 7,
	RI_PAGE_LISTS = 8,
	RI_PAGE_NODES = 9,
	RI_PAGE_LINKS = 10,
	RI_PAGE_DIRECTORIES = 11
} RiPageKind;

/* The most pools that a generation has. */
#define RI_GENERATION_POOLS 5

/* Why the background trainer should look at an index.  A greater value overrides. */
typedef enum RiRequestKind
{
	RI_REQUEST_NONE = 0,
	RI_REQUEST_AUTOMATIC = 1, /* it holds only where autovacuum is enabled */
	RI_REQUEST_MANUAL = 2	  /* a user's VACUUM handed its training on */
} RiRequestKind;

typedef struct RiRequest
{
	uint16 kind;
	uint16 trainers; /* how many started on it, and did not finish */
} RiRequest;

/*
 *	+--------------------+----------+----------+-----+---------------+
 *	| RiPageHeader, 64 B | record 0 | record 1 | ... | zeros         |
 *	+--------------------+----------+----------+-----+---------------+
 *													 ^ pd_lower
 *
 * A record is in use if its first four bytes are not all zero.  Records that
 * would leave much of a page empty run on through the pages of their extent.
 * A group is the pages that share records: one page, or one extent.
 */
typedef struct RiPageHeader
{
	PageHeaderData page;
	uint16 kind;
	uint16 listed;		   /* the group is in its pool's free list */
	uint32 generation;	   /* or number of the query set or copy set; else 0 */
	BlockNumber next_free; /* next in that list */
	RiRequest request;	   /* in the metapage only; else zeros */

	/* The chain of the pages of unordered rows; 0 until this one has joined it. */
	BlockNumber next_unordered;
	uint32 counted; /* of copies: the count whose `added` includes this group's room */
	uint32 reserved[4];
} RiPageHeader;

#define RI_PAGE_PAYLOAD (BLCKSZ - (int) sizeof(RiPageHeader))

StaticAssertDecl(sizeof(RiPageHeader) == 64, "records must start on a cache line");

typedef enum RiRowClass
{
	RI_ROW_VECTOR = 1,
	RI_ROW_NAN = 2, /* a zero vector under cosine distance */
	RI_ROW_NULL = 3
} RiRowClass;

typedef struct RiRowTag
{
	uint16 row_class;
	ItemPointerData tid;
} RiRowTag;

/*
 * The compact copy of a vector, or of its unit vector under cosine distance.
 * Component i is close to offset + step * values[i].
 */
typedef struct RiCopy
{
	RiRowTag tag;
	uint32 born; /* the generation that was current at the insert */
	float offset;
	float step;
	float error;	 /* bounds the norm of the difference, and the kernels' rounding */
	float norm;		 /* of the original, rounded up; may be infinite */
	uint16 exact;	 /* 1 if it has 8 bits, and every component lay on a level */
	uint16 lossless; /* 1 if ri_copy_restore() gives the original */
	int8 values[FLEXIBLE_ARRAY_MEMBER]; /* or int16, as the layout says */
} RiCopy;

/*
 * The shape of an index's copies, which follows from its metapage.
 *
 *	+--------------+--------+---------+----------------------------------+
 *	| RiCopy, 32 B | values | padding | 8 bytes for each declared column |
 *	+--------------+--------+---------+----------------------------------+
 *
 * The size is a multiple of the header's, so no header crosses a page.
 */
typedef struct RiCopyLayout
{
	int dims;
	int bits; /* of a value: 8 or 16 */
	int size;
	int digests_at;
} RiCopyLayout;

StaticAssertDecl(sizeof(RiRowTag) == 8 && sizeof(RiCopy) == 32, "row format changed");
StaticAssertDecl(RI_PAGE_PAYLOAD % sizeof(RiCopy) == 0,
				 "row headers would cross pages");

typedef struct RiGeneration
{
	uint32 number; /* 0 if there is none */
	uint32 model;  /* first record of the model; RI_NO_ID if untrained */
	uint32 model_checksum;
	BlockNumber free_groups[RI_GENERATION_POOLS];
	uint32 root[4]; /* the structure's own; each starts as RI_NO_ID */
} RiGeneration;

#define RI_MAX_STAGES 64
#define RI_MISS_LEVELS 8
#define RI_DEPTH_STEPS 10

/*
 * One stage's estimate of a distance is weights . features + intercept, and
 * its lower bound is that less a margin times the method's spread.  Margins and
 * efforts are stored for each of the miss rates in ri_miss_levels.
 */
typedef struct RiStageRule
{
	float weights[2];
	float intercept;
	float margins[RI_MISS_LEVELS];
} RiStageRule;

#define RI_RISK_SIGNS 4

/* A search may stop once weights . signs is at most the limit for its miss rate. */
typedef struct RiStopRule
{
	float weights[RI_RISK_SIGNS];
	float limits[RI_MISS_LEVELS];
} RiStopRule;

/* The part of a model that can be fitted again without encoding rows again. */
typedef struct RiCalibration
{
	float8 pruning_recall;
	float8 seconds; /* that training took */
	int64 trained_rows;

	/* Probes or beam width that a typical query needs at each of ri_depth_steps. */
	float efforts[RI_DEPTH_STEPS][RI_MISS_LEVELS];
	uint32 depths; /* how many of those were measured */
	uint32 stages;

	/* Format 1: the difficulty of query that the efforts suit, or 0 if any. */
	float typical_difficulty;

	/*
	 * For training/upkeep.c: the effort that searches needed after training, or 0 if
	 * the generation cannot follow its table; the rows at the last calibration; and how
	 * many had changed since training by then, and by the last look at the cells.
	 */
	float trained_effort;
	int64 calibrated_rows;
	int64 calibrated_changes;
	int64 repacked_changes;

	RiStageRule rules[RI_MAX_STAGES];

	/* Format 1 ends here, and its page has zeros for the rest. */
	uint32 stop_depths; /* how many of the depths have a rule */
	uint32 padding;
	RiStopRule stop_rules[RI_DEPTH_STEPS];
} RiCalibration;

/* The copies, as the last sweep that counted them left them; see count.c. */
typedef struct RiStoredCount
{
	uint32 number; /* of the count that was begun last */
	uint32 known;  /* a count has finished */
	int64 rows;
	int64 fresh;
	int64 added; /* no more copies than this have come since */
} RiStoredCount;

/* The extents, as the last pass over them left them; see reclaim.c. */
typedef struct RiStoredSpace
{
	uint32 owned_extents;	/* each claim adds one */
	uint32 dropped_numbers; /* generations and query sets that were gone by then */
	uint32 retired;			/* some of their extents may be left */
	uint32 padding;
} RiStoredSpace;

/* An error, without any of its arguments, which might be values of rows. */
typedef struct RiStoredError
{
	TimestampTz time; /* 0 if there is none */
	int32 sqlerrcode;
	int32 saved_errno;
	char format[112]; /* of its message, cut to fit */
} RiStoredError;

/* Follows the page header of block 0. */
typedef struct RiMeta
{
	uint32 magic;
	uint32 version;
	uint32 dims; /* 0 until a row gives them; see dimension.c */
	uint16 metric;
	uint16 float32; /* the operator rounds as float arithmetic does */

	/* The first group of each free list: copies, unordered rows and queries. */
	BlockNumber free_groups[3];

	uint32 last_number; /* of any generation or query set ever begun */
	uint32 query_set;	/* 0 if there is none */
	uint32 query_count;
	uint32 closing; /* the pending generation is filled: inserts enter it too */

	/* These three describe the generation that was begun last. */
	uint32 fitted_rows;	   /* rows in the index at the time */
	uint32 fitted_options; /* a hash of the options that shape it */
	uint32 removed_rows;   /* by VACUUM since; stops at the largest value */

	/* No transaction from this one on has seen a retired generation or copy set. */
	FullTransactionId retired_xid;

	RiGeneration current;
	RiGeneration pending; /* being filled; no scan reads it */
	RiCalibration calibration;
	uint64 features;
	uint32 columns;				 /* that are declared, after the vector */
	BlockNumber first_unordered; /* of that chain, or 0; only with RI_FEATURE_MASKS */
	RiStoredCount count;
	RiStoredSpace space;
	TimestampTz trained_at; /* when the calibration was stored; 0 if unknown */
	RiStoredError failure;	/* of training that no user asked for; also in format 1 */
	uint32 copy_set;		/* pages of copies with another number are retired */
	uint32 padding;
} RiMeta;

StaticAssertDecl(offsetof(RiMeta, calibration.stop_depths) == 3360 &&
					 sizeof(RiMeta) == 4056,
				 "metapage format changed");
StaticAssertDecl(sizeof(RiMeta) <= RI_PAGE_PAYLOAD, "pages are too small");

#endif
