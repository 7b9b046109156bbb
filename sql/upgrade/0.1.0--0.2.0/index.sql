-- What 0.2.0 changes in the objects of index.sql.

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

-- Caches

CREATE FUNCTION resinfer_prewarm(index regclass) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION resinfer_prewarm(regclass) IS
	'load what queries need most of an index into shared buffers';
