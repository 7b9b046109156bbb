
-- The access method

CREATE FUNCTION resinfer_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;

CREATE ACCESS METHOD resinfer TYPE INDEX HANDLER resinfer_handler;
COMMENT ON ACCESS METHOD resinfer IS 'nearest-neighbour index that trains itself';

-- A class's support function names its metric, and how its operator rounds.

CREATE FUNCTION resinfer_l2_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME', 'resinfer_l2_metric@FLOAT32@'
	LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;

CREATE FUNCTION resinfer_cosine_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME', 'resinfer_cosine_metric@FLOAT32@'
	LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;

CREATE FUNCTION resinfer_ip_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME', 'resinfer_ip_metric@FLOAT32@'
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

-- Declared columns.  Their classes take B-tree's operators and strategy numbers.  The index keeps
-- only a hash of a text or a uuid, so those have equality alone.

DO $$
DECLARE
	home pg_catalog.name := pg_catalog.current_schema();
	path pg_catalog.text := pg_catalog.current_setting('search_path');
	class pg_catalog.record;
BEGIN
	PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
	FOR class IN
		SELECT opcname, opcintype::regtype AS type, opfname,
			row_number() OVER (PARTITION BY opfname ORDER BY opcname) = 1 AS is_first,
			string_agg(item, ', ') FILTER (WHERE amoprighttype = opcintype) AS own_type,
			string_agg(item, ', ') FILTER (WHERE amoprighttype <> opcintype) AS cross_type
		FROM pg_opclass
			JOIN pg_am ON pg_am.oid = opcmethod
			JOIN pg_opfamily ON pg_opfamily.oid = opcfamily
			JOIN pg_amop ON amopfamily = opcfamily AND amoplefttype = opcintype,
			format('OPERATOR %s %s', amopstrategy, amopopr::regoperator) item
		WHERE amname = 'btree' AND opcnamespace = 'pg_catalog'::regnamespace
			AND (opcname IN ('bool_ops', 'int2_ops', 'int4_ops', 'int8_ops', 'float4_ops', 'float8_ops',
					'date_ops', 'timestamp_ops', 'timestamptz_ops', 'enum_ops')
				OR opcname IN ('text_ops', 'uuid_ops') AND amopstrategy = 3)
			AND amopopr IN (SELECT oid FROM pg_operator WHERE oprnamespace = opcnamespace)
		GROUP BY opcname, opcintype, opfname
		ORDER BY opcname
	LOOP
		IF class.is_first THEN
			EXECUTE format('CREATE OPERATOR FAMILY %I.%I USING resinfer', home, class.opfname);
		END IF;
		EXECUTE format('CREATE OPERATOR CLASS %I.%I DEFAULT FOR TYPE %s USING resinfer FAMILY %1$I.%4$I AS %5$s',
			home, class.opcname, class.type, class.opfname, class.own_type);
		IF class.cross_type IS NOT NULL THEN
			EXECUTE format('ALTER OPERATOR FAMILY %I.%I USING resinfer ADD %s',
				home, class.opfname, class.cross_type);
		END IF;
	END LOOP;
	PERFORM set_config('search_path', path, true);
END $$;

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

-- Caches

CREATE FUNCTION resinfer_prewarm(index regclass) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION resinfer_prewarm(regclass) IS
	'load what queries need most of an index into shared buffers';
