-- Made by the Makefile from the files under sql/parts and sql/upgrade.

\echo Use CREATE EXTENSION or ALTER EXTENSION to load this file. \quit

-- The rest of this script names pgvector's type and operators without a schema.  The
-- target schema is searched before pgvector's, so nothing in it may hide them.
DO $$
DECLARE
	home pg_catalog.oid := (SELECT extnamespace FROM pg_catalog.pg_extension WHERE extname = 'vector');
	hidden pg_catalog.text;
BEGIN
	IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'resinfer') THEN
		RAISE duplicate_object USING
			MESSAGE = 'extension "resinfer_pgvector" cannot be installed beside "resinfer"',
			DETAIL = 'Both define the access method "resinfer".',
			HINT = 'To index pgvector''s columns, run DROP EXTENSION resinfer first.';
	END IF;

	SELECT 'type vector' INTO hidden FROM pg_catalog.pg_type
	WHERE oid = 'vector'::pg_catalog.regtype::pg_catalog.oid AND typnamespace <> home;
	IF NOT FOUND THEN
		SELECT pg_catalog.concat('operator ', oprname) INTO hidden FROM pg_catalog.pg_operator
		WHERE oprname IN ('<->', '<=>', '<#>') AND oprnamespace <> home
			AND oprleft = 'vector'::pg_catalog.regtype::pg_catalog.oid AND oprright = oprleft
			AND pg_catalog.pg_operator_is_visible(oid);
	END IF;
	IF FOUND THEN
		RAISE duplicate_object USING
			MESSAGE = pg_catalog.format('%s in schema %I hides pgvector''s', hidden, pg_catalog.current_schema()),
			HINT = pg_catalog.format('Use CREATE EXTENSION resinfer_pgvector SCHEMA %s.', home::pg_catalog.regnamespace);
	END IF;
END
$$;


-- The access method

CREATE FUNCTION resinfer_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE ACCESS METHOD resinfer TYPE INDEX HANDLER resinfer_handler;
COMMENT ON ACCESS METHOD resinfer IS 'nearest-neighbour index that trains itself';

-- A class's support function names its metric, and how its operator rounds.

CREATE FUNCTION resinfer_l2_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME', 'resinfer_l2_metric_float32'
	LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;

CREATE FUNCTION resinfer_cosine_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME', 'resinfer_cosine_metric_float32'
	LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;

CREATE FUNCTION resinfer_ip_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME', 'resinfer_ip_metric_float32'
	LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;

CREATE OPERATOR CLASS vector_l2_ops DEFAULT FOR TYPE vector USING resinfer AS
	OPERATOR 1 <-> (vector, vector) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 resinfer_l2_metric(internal);

CREATE OPERATOR CLASS vector_cosine_ops FOR TYPE vector USING resinfer AS
	OPERATOR 1 <=> (vector, vector) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 resinfer_cosine_metric(internal);

CREATE OPERATOR CLASS vector_ip_ops FOR TYPE vector USING resinfer AS
	OPERATOR 1 <#> (vector, vector) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 resinfer_ip_metric(internal);

-- Training

CREATE FUNCTION resinfer_train_projection(index regclass, sample vector[] DEFAULT NULL)
	RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION resinfer_train_projection(regclass, vector[]) IS
	'fit an index''s model afresh, and encode its rows again';

CREATE FUNCTION resinfer_train_classifier(
	index regclass, queries vector[] DEFAULT NULL, pruning_recall float8 DEFAULT 0.995)
	RETURNS TABLE (
		stage integer, dimensions integer, neighbors_kept float8, candidates_pruned float8)
	AS 'MODULE_PATHNAME' LANGUAGE C ROWS 8;
COMMENT ON FUNCTION resinfer_train_classifier(regclass, vector[], float8) IS
	'fit an index''s margins and recall curve to queries';

-- Inspection

CREATE FUNCTION resinfer_index_info(
	index regclass,
	OUT format_version integer, OUT generation bigint, OUT state text,
	OUT structure text, OUT pruning text, OUT metric text, OUT dimensions integer,
	OUT lists integer, OUT m integer, OUT ef_construction integer,
	OUT code_bytes integer, OUT stages integer,
	OUT trained_rows bigint, OUT changed_rows bigint, OUT training_queries integer,
	OUT target_recall float8, OUT pruning_recall float8, OUT effort integer,
	OUT training_seconds float8, OUT kernels text)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION resinfer_index_info(regclass) IS 'the state and model of an index';

CREATE FUNCTION resinfer_spectrum(index regclass)
	RETURNS TABLE (component integer, variance float8, explained float8, cumulative float8)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED ROWS 256;
COMMENT ON FUNCTION resinfer_spectrum(regclass) IS
	'the variance of an index''s rows along each principal component';

CREATE FUNCTION resinfer_measure_recall(
	index regclass, queries vector[] DEFAULT NULL, k integer DEFAULT 10,
	OUT queries integer, OUT k integer, OUT recall float8)
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION resinfer_measure_recall(regclass, vector[], integer) IS
	'the share of true neighbours that an index finds';

CREATE FUNCTION resinfer_scan_stats(
	OUT candidates bigint, OUT pages_read bigint, OUT dimensions_scanned bigint,
	OUT pruned bigint[], OUT copies_read bigint, OUT rechecks bigint, OUT held_back bigint,
	OUT returned bigint, OUT effort integer)
	AS 'MODULE_PATHNAME' LANGUAGE C PARALLEL RESTRICTED;
COMMENT ON FUNCTION resinfer_scan_stats() IS 'what this session''s last index scan did';

CREATE FUNCTION resinfer_verify(index regclass) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION resinfer_verify(regclass) IS 'raise an error if an index is damaged';
