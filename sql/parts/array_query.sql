
-- Distances between a vector and an array, since that is how many drivers bind a list of numbers.
--
-- An implicit cast from arrays to vector would make = and || between two arrays ambiguous.  An
-- operator on (vector, real[]) would do that to '[1]' <=> '[2]', as its operands' categories would
-- differ from those of the other <=>.  So arrays cast implicitly to a type of vector's category
-- that only these operators take.  The planner inlines them, and is left with the usual operator.

CREATE TYPE resinfer_query;

CREATE FUNCTION resinfer_query_in(cstring, oid, integer) RETURNS resinfer_query
	AS 'MODULE_PATHNAME', 'resinfer_vector_in'
	LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;

CREATE FUNCTION resinfer_query_out(resinfer_query) RETURNS cstring
	AS 'MODULE_PATHNAME', 'resinfer_vector_out'
	LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;

CREATE TYPE resinfer_query (INPUT = resinfer_query_in, OUTPUT = resinfer_query_out, LIKE = vector);
COMMENT ON TYPE resinfer_query IS 'array of numbers, as the operand of a distance';

CREATE CAST (resinfer_query AS vector) WITHOUT FUNCTION;

DO $$
DECLARE
	home pg_catalog.name := pg_catalog.current_schema();
	path pg_catalog.text := pg_catalog.current_setting('search_path');
	element pg_catalog.text;
	distance pg_catalog.record;
BEGIN
	PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
	FOREACH element IN ARRAY ARRAY['integer', 'real', 'float8', 'numeric'] LOOP
		EXECUTE format($sql$
			CREATE FUNCTION %1$I.resinfer_array_to_query(%2$s[], integer, boolean) RETURNS %1$I.resinfer_query
				AS 'MODULE_PATHNAME', 'resinfer_array_to_vector'
				LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
			CREATE CAST (%2$s[] AS %1$I.resinfer_query)
				WITH FUNCTION %1$I.resinfer_array_to_query(%2$s[], integer, boolean) AS IMPLICIT
			$sql$, home, element);
	END LOOP;

	FOR distance IN
		SELECT * FROM unnest(ARRAY['vector', 'halfvec']) type,
			LATERAL (VALUES ('<->', 'l2_distance'), ('<=>', 'cosine_distance'), ('<+>', 'l1_distance'),
				('<#>', type || '_negative_inner_product')) operators (operator, function),
			LATERAL (VALUES (type, 'resinfer_query'), ('resinfer_query', type)) operands (a, b)
	LOOP
		EXECUTE format($sql$
			CREATE FUNCTION %1$I.%2$I(%1$I.%3$I, %1$I.%4$I) RETURNS float8
				LANGUAGE sql IMMUTABLE PARALLEL SAFE
				RETURN $1%5$s OPERATOR(%1$I.%7$s) $2%6$s;
			CREATE OPERATOR %1$I.%7$s (FUNCTION = %1$I.%2$I, LEFTARG = %1$I.%3$I, RIGHTARG = %1$I.%4$I)
			$sql$, home, distance.function, distance.a, distance.b,
			CASE distance.a WHEN 'resinfer_query' THEN format('::%1$I.vector::%1$I.%2$I', home, distance.type) END,
			CASE distance.b WHEN 'resinfer_query' THEN format('::%1$I.vector::%1$I.%2$I', home, distance.type) END,
			distance.operator);
	END LOOP;
	PERFORM set_config('search_path', path, true);
END $$;
