-- Functions that make vectors and hold an index's answers to a sequential scan's.
-- A table has the columns id and v.  No index can serve a distance with zero added.

-- A point of one of some overlapping clusters, whose spread falls off along the axes.
CREATE FUNCTION clustered(dims int, cluster int, scale float8 = 1, shift float8 = 0)
RETURNS vector LANGUAGE sql AS $$
	SELECT array_agg(shift + scale * (sin(cluster * j * j + j) + 6 * random() - 3) / sqrt(j))::vector
	FROM generate_series(1, dims) j
$$;

CREATE FUNCTION plan_of(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	line text;
	plan text := '';
BEGIN
	FOR line IN EXECUTE 'EXPLAIN (COSTS OFF) ' || query LOOP
		plan := plan || line || E'\n';
	END LOOP;
	RETURN plan;
END $$;

-- Only an index that orders by an operator shows "Order By".
CREATE FUNCTION uses_index(query text) RETURNS boolean
	RETURN plan_of(query) LIKE '%Order By: %';

-- Runs a query of one value, and insists on the index, whatever is cheapest.
CREATE FUNCTION by_index(query text, INOUT result anyelement)
LANGUAGE plpgsql SET enable_sort = off SET jit = off AS $$
BEGIN
	IF NOT uses_index(query) THEN
		RAISE 'the index cannot serve %', query USING DETAIL = plan_of(query);
	END IF;
	EXECUTE query INTO STRICT result;
END $$;

CREATE TYPE answer AS (id int, distance float8);

-- The query vector is a subquery's, so that a NULL is not folded away.
CREATE FUNCTION answers_sql(tab regclass, op text, q vector, filter text, tail text, exact bool)
RETURNS text LANGUAGE sql AS $$
	SELECT format('SELECT ARRAY(SELECT (id, d)::answer FROM (
			SELECT id, (v %s (SELECT %L::vector)) %s AS d FROM %s WHERE %s ORDER BY d %s) scan)',
		op, q, CASE WHEN exact THEN '+ 0' END, tab, filter, tail)
$$;

CREATE FUNCTION index_answers(tab regclass, op text, q vector, filter text = 'true', tail text = '')
RETURNS answer[]
	RETURN by_index(answers_sql(tab, op, q, filter, tail, false), NULL::answer[]);

CREATE FUNCTION sorted_answers(tab regclass, op text, q vector, filter text = 'true', tail text = '',
	OUT result answer[])
LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE answers_sql(tab, op, q, filter, tail, true) INTO result;
END $$;

CREATE FUNCTION distances(answer[]) RETURNS float8[] LANGUAGE sql
	AS 'SELECT ARRAY(SELECT distance FROM unnest($1))';

CREATE FUNCTION by_id(answer[]) RETURNS answer[] LANGUAGE sql
	AS 'SELECT ARRAY(SELECT a FROM unnest($1) a ORDER BY id)';

-- Names the first promise that a scan breaks, or says "none".
CREATE FUNCTION broken_promise(tab regclass, op text, q vector, filter text = 'true', exact bool = false)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	sorted answer[] := sorted_answers(tab, op, q, filter);
	scan answer[] := index_answers(tab, op, q, filter);
	held_back bigint := (resinfer_scan_stats()).held_back;
	d float8[] := distances(scan);
	drops int[];
	late bigint;
	n int;
BEGIN
	IF by_id(scan) <> by_id(sorted) THEN
		RETURN format('every row once: %s rows for %s', cardinality(scan), cardinality(sorted));
	END IF;

	-- Arrays compare as a sort does: NaN after numbers, and NULL last.
	drops := ARRAY(SELECT i FROM generate_series(2, cardinality(d)) i
				   WHERE ARRAY[d[i]] < ARRAY[d[i - 1]]);
	IF cardinality(drops) > (NOT exact)::int THEN
		RETURN format('in order: the distance drops at %s', drops[:5]);
	ELSIF drops <> '{}' THEN
		IF coalesce(d[drops[1] - 1], 'NaN') = 'NaN' THEN
			RETURN 'NaN and NULL last';
		END IF;
		late := count(*) FROM unnest(d[drops[1]:]) x WHERE x < d[drops[1] - 1];
		IF late > held_back THEN
			RETURN format('late rows counted: %s for %s', held_back, late);
		END IF;
	END IF;

	FOREACH n IN ARRAY '{1, 10, 37}'::int[] LOOP
		IF index_answers(tab, op, q, filter, 'LIMIT ' || n) <> scan[:n] THEN
			RETURN format('the same order under LIMIT %s', n);
		END IF;
	END LOOP;
	RETURN 'none';
END $$;

-- Each query's true distances down to a depth.  The table `queries` has a column q,
-- which the filter may name.
CREATE TYPE truth AS (q vector, distances float8[]);

CREATE FUNCTION truths(tab regclass, op text, queries regclass, depth int, filter text = 'true')
RETURNS SETOF truth LANGUAGE plpgsql SET jit = off AS $$
BEGIN
	RETURN QUERY EXECUTE format(
		'SELECT q::vector, ARRAY(SELECT (v %s q) + 0 FROM %s WHERE %s ORDER BY 1 LIMIT %s) FROM %s',
		op, tab, filter, depth, queries);
END $$;

-- Recall by distance, so that ties count.  A short result scores -1.
CREATE FUNCTION recall(tab regclass, op text, truths regclass, k int = 10, filter text = 'true')
RETURNS float8 LANGUAGE sql AS $$
	SELECT by_index(format('
		SELECT CASE WHEN bool_and(returned = wanted) THEN sum(hits) / sum(wanted) ELSE -1 END
		FROM %s, least(%s, cardinality(distances)) wanted, LATERAL (
			SELECT count(*) AS returned, count(*) FILTER (WHERE d <= distances[wanted]) AS hits
			FROM (SELECT v %s q AS d FROM %s WHERE %s ORDER BY d LIMIT %2$s) scan) score',
		truths, k, op, tab, filter), NULL::float8)
$$;
