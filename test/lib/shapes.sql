-- Functions that hold a query of any shape to the same query without an index.
--
-- In a shape, :q stands for a vector of the table "queries".  Braces mark what is changed
-- to get all rows in order: {LIMIT 10} is left out, and {a|b} becomes b.  The column d
-- holds what the rows are sorted by.  Other columns must tell the rows apart.

-- Points of a lattice tie often, and have no clusters for a small effort to profit by.
CREATE FUNCTION lattice_point(dims int) RETURNS vector LANGUAGE sql
	AS 'SELECT array_agg(floor(random() * 3 - 1))::vector FROM generate_series(1, dims)';

-- Makes "items", in which four vectors are NULL and four are zero, and "queries".
CREATE PROCEDURE load_lattice(size int = 3000) LANGUAGE plpgsql AS $$
BEGIN
	PERFORM setseed(0.25);
	CREATE TABLE items (id int PRIMARY KEY, tenant int, note text, v vector(24)) WITH (fillfactor = 80);
	INSERT INTO items
	SELECT i, i % 4, 'note ' || i % 7, CASE
		WHEN i % (size / 4) = 101 THEN NULL
		WHEN i % (size / 4) = 203 THEN array_fill(0, '{24}')::vector
		ELSE lattice_point(24) END
	FROM generate_series(1, size) i;
	CREATE INDEX ON items (tenant);
	CREATE TABLE queries AS SELECT n, lattice_point(24) AS q FROM generate_series(1, 2) n;
	ANALYZE items, queries;
END $$;

-- Replaces a table's indexes, which are named like items_l2.
CREATE PROCEDURE index_by(tab regclass, structure text, VARIADIC metrics text[]) LANGUAGE plpgsql AS $$
DECLARE
	metric text;
BEGIN
	FOREACH metric IN ARRAY metrics LOOP
		EXECUTE format('DROP INDEX IF EXISTS %1$s_%2$s;
			CREATE INDEX %1$s_%2$s ON %1$s USING resinfer (v vector_%2$s_ops) WITH (structure = %3$s)',
			tab, metric, structure);
	END LOOP;
END $$;

CREATE FUNCTION searches() RETURNS numeric LANGUAGE sql AS $$
	SELECT coalesce(sum(pg_stat_get_xact_numscans(c.oid)), 0)
	FROM pg_class c JOIN pg_am a ON a.oid = relam WHERE amname = 'resinfer' AND c.oid >= 16384
$$;

-- Until the end of the transaction.  The least effort makes many rows come late.
CREATE PROCEDURE search_with(effort text, sorts text = 'on') LANGUAGE sql AS $$
	SELECT set_config('resinfer.target_recall', (effort = 'exact')::int::text, true),
		set_config('resinfer.probes', (effort = 'least')::int::text, true),
		set_config('resinfer.ef_search', (effort = 'least')::int::text, true),
		set_config('enable_sort', sorts, true)
$$;

CREATE FUNCTION with_vector(shape text, q vector) RETURNS text
	RETURN regexp_replace(shape, ':q\M', format('%L::vector', q), 'g');

CREATE FUNCTION as_asked(shape text) RETURNS text
	RETURN regexp_replace(shape, '\{([^|}]*)\|?([^}]*)\}', '\1', 'g');

CREATE FUNCTION in_full(shape text) RETURNS text
	RETURN regexp_replace(shape, '\{([^|}]*)\|?([^}]*)\}', '\2', 'g');

-- The query runs as it is, since making it a subquery would change its shape.
CREATE FUNCTION rows_of(query text, OUT result jsonb[]) LANGUAGE plpgsql SET jit = off AS $$
DECLARE
	one record;
BEGIN
	result := '{}';
	FOR one IN EXECUTE query LOOP
		result := result || to_jsonb(one);
	END LOOP;
END $$;

CREATE FUNCTION true_rows_of(query text, OUT result jsonb[]) LANGUAGE plpgsql
SET enable_indexscan = off SET enable_sort = on SET enable_seqscan = on SET work_mem = '16MB' AS $$
DECLARE
	before numeric := searches();
BEGIN
	result := rows_of(query);
	ASSERT searches() = before, 'an index was searched for the truth';
END $$;

CREATE FUNCTION explained(query text, options text = 'COSTS OFF', OUT plan text) LANGUAGE plpgsql AS $$
DECLARE
	line text;
BEGIN
	FOR line IN EXECUTE format('EXPLAIN (%s) %s', options, query) LOOP
		plan := concat(plan, line, E'\n');
	END LOOP;
END $$;

-- What EXPLAIN ANALYZE says of the first of our nodes.
CREATE FUNCTION node_of(query text) RETURNS jsonb
	RETURN jsonb_path_query_first(explained(query, 'ANALYZE, FORMAT JSON')::jsonb,
		'strict $.** ? (@."Custom Plan Provider" == "resinfer")');

-- Maps each row, without its d, to its d and its place.  Rows that tie share a place.
CREATE FUNCTION places_in(whole jsonb[]) RETURNS jsonb LANGUAGE sql AS $$
	SELECT jsonb_object_agg((r - 'd')::text, jsonb_build_array(r -> 'd', place))
	FROM (SELECT r, count(*) FILTER (WHERE differs) OVER (ROWS UNBOUNDED PRECEDING) AS place
		FROM (SELECT r, r -> 'd' <> lag(r -> 'd') OVER () AS differs FROM unnest(whole) r) steps) placed
$$;

-- Names the first thing that is wrong with an answer, if any.
CREATE FUNCTION fault_in(answer jsonb[], truth jsonb[], places jsonb, exact bool, ties bool) RETURNS text
LANGUAGE plpgsql SET enable_sort = on AS $$
DECLARE
	got int[];
	expected int[];
	stray text;
BEGIN
	IF answer = truth THEN
		RETURN NULL;
	END IF;
	WITH found AS MATERIALIZED (
		SELECT line, r -> 'd' AS d, places -> line AS known
		FROM unnest(answer) r, CAST(r - 'd' AS text) line)
	SELECT ARRAY(SELECT known -> 1 FROM found),
		(SELECT min(line) FROM found WHERE known IS NULL OR known -> 0 <> d),
		ARRAY(SELECT places -> (r - 'd')::text -> 1 FROM unnest(truth) r WHERE exact)
	INTO got, stray, expected;
	RETURN CASE
		WHEN stray IS NOT NULL THEN format('the row %s is wrong', stray)
		WHEN cardinality(answer) <> (SELECT count(DISTINCT r::text COLLATE "C") FROM unnest(answer) r)
			THEN 'a row is repeated'
		WHEN cardinality(answer) <> cardinality(truth) AND (exact OR NOT ties)
			THEN format('%s rows for %s', cardinality(answer), cardinality(truth))
		WHEN got <> ARRAY(SELECT unnest(got) ORDER BY 1) THEN format('unsorted: places %s', got[:60])
		WHEN exact AND got <> expected THEN format('inexact: places %s for %s', got[:60], expected[:60])
	END;
END $$;

-- Says "none" if a shape's answers are sorted and full at the least effort, and exact at a
-- target of 1, both when the index is insisted on and when the planner is free.
--
--   exact    they must be exact at the least effort too
--   plan     a pattern that the plan must match
--   served   when it must: "forced" by enable_sort = off, "freely", or "always"
--   same_as  a shape to take the truth from, for one that hides its query in a function
CREATE FUNCTION shape_fault(shape text, exact bool = false, plan text = 'Custom Scan \(resinfer\)',
	served text = 'always', same_as text = NULL, queries text = 'SELECT q FROM queries')
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	q vector;
	query text;
	model text;
	truth jsonb[];
	places jsonb;
	effort text;
	sorting text;
	before numeric;
	searched bool;
	shown text;
	fault text;
	plan_fault text;
BEGIN
	FOR q IN EXECUTE queries LOOP
		query := as_asked(with_vector(shape, q));
		model := with_vector(coalesce(same_as, shape), q);
		truth := true_rows_of(as_asked(model));
		places := places_in(CASE WHEN model ~ '\{' THEN true_rows_of(in_full(model)) ELSE truth END);
		FOR effort, sorting IN VALUES ('least', 'off'), ('least', 'on'), ('exact', 'off'), ('exact', 'on') LOOP
			CALL search_with(effort, sorting);
			IF same_as IS NOT NULL THEN
				DISCARD PLANS;
			END IF;
			before := searches();
			fault := fault_in(rows_of(query), truth, places, exact OR effort = 'exact', shape ~ 'WITH TIES');
			IF fault IS NOT NULL THEN
				RETURN format(E'%s effort, sorts %s: %s\n%s\n%s', effort, sorting, fault, query, explained(query));
			END IF;
			CONTINUE WHEN plan = '' OR effort = 'exact'
				OR served = CASE sorting WHEN 'on' THEN 'forced' ELSE 'freely' END;
			searched := searches() > before OR truth = '{}';
			shown := explained(query, 'ANALYZE, COSTS OFF, TIMING OFF');
			IF shown !~ plan OR NOT searched THEN
				plan_fault := format(E'sorts %s: the index does not serve it\n%s', sorting, shown);
			ELSIF NOT exact AND shown LIKE '%relies on a total order%' THEN
				plan_fault := format(E'sorts %s: the search is needlessly exact\n%s', sorting, shown);
			END IF;
		END LOOP;
	END LOOP;
	RETURN CASE WHEN query IS NULL THEN 'no query was asked' ELSE coalesce(plan_fault, 'none') END;
EXCEPTION WHEN OTHERS THEN
	RETURN format(E'%s effort, sorts %s: %s\n%s', effort, sorting, SQLERRM, query);
END $$;
