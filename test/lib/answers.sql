-- Functions that make vectors and hold an index's answers to a sequential scan's.
-- A table has the columns id and v.  No index can serve a distance with zero added.
-- The checks are stable, so that each sees one snapshot throughout.

-- A point of one of some overlapping clusters, whose spread falls off along the axes.
CREATE FUNCTION clustered(dims int, cluster int, scale float8 = 1, shift float8 = 0)
RETURNS vector LANGUAGE sql AS $$
	SELECT array_agg(shift + scale * (sin(cluster * j * j + j) + 6 * random() - 3) / sqrt(j))::vector
	FROM generate_series(1, dims) j
$$;

-- A point in a cube of some width, about a numbered centre that lies in a cube of width 1.
CREATE FUNCTION scattered(dims int, centre int, width float8) RETURNS vector LANGUAGE sql AS $$
	SELECT array_agg(hashint4(centre * dims + j) / 2 ^ 32 + width * (random() - 0.5))::vector
	FROM generate_series(1, dims) j
$$;

-- A point near one of 20 centres.  Region 0 varies most in its first dimensions; any
-- other lies elsewhere, and varies most in its last.
CREATE FUNCTION random_point(dims int, region int DEFAULT 0) RETURNS vector
LANGUAGE plpgsql AS $$
DECLARE
	centre float8 := floor(20 * random()) + 20 * region;
BEGIN
	RETURN ARRAY(
		SELECT sin(centre * j) / 4
			+ 8 * (random() - 0.5) / CASE region WHEN 0 THEN j + 1 ELSE dims + 2 - j END
		FROM generate_series(1, dims) j)::vector;
END $$;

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

-- Whether the plan has our node.  A plain Index Scan does not count: it sweeps the copies, and
-- never reads the lists or the graph.
CREATE FUNCTION uses_index(query text) RETURNS boolean
	RETURN plan_of(query) LIKE '%Custom Scan (resinfer)%';

CREATE FUNCTION require_index(query text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	IF NOT uses_index(query) THEN
		RAISE 'the index cannot serve %', query USING DETAIL = plan_of(query);
	END IF;
END $$;

-- Runs a query of one value, and insists on the node, with no fallback, whatever is cheapest.
CREATE FUNCTION by_index(query text, INOUT result anyelement)
LANGUAGE plpgsql STABLE SET enable_sort = off SET jit = off AS $$
BEGIN
	PERFORM require_index(query);
	EXECUTE query INTO STRICT result;
END $$;

CREATE TYPE answer AS (id int, distance float8);

-- The same for all the answers of an open-ended cursor.
CREATE FUNCTION by_cursor(query text, OUT result answer[])
LANGUAGE plpgsql STABLE SET enable_sort = off SET jit = off AS $$
DECLARE
	scan refcursor;
	one answer;
BEGIN
	PERFORM require_index('DECLARE scan NO SCROLL CURSOR FOR ' || query);
	OPEN scan NO SCROLL FOR EXECUTE query;
	result := '{}';
	LOOP
		FETCH scan INTO one;
		EXIT WHEN NOT FOUND;
		result := array_append(result, one);
	END LOOP;
	CLOSE scan;
END $$;

-- The query vector is a subquery's, so that a NULL is not folded away.
CREATE FUNCTION search_sql(tab regclass, op text, q vector, filter text, tail text, exact bool)
RETURNS text LANGUAGE sql STABLE AS $$
	SELECT format('SELECT id, (v %s (SELECT %L::vector)) %s AS d FROM %s WHERE %s ORDER BY d %s',
		op, q, CASE WHEN exact THEN '+ 0' END, tab, filter, tail)
$$;

CREATE FUNCTION answers_sql(tab regclass, op text, q vector, filter text, tail text, exact bool)
RETURNS text STABLE
	RETURN format('SELECT ARRAY(SELECT (id, d)::answer FROM (%s) scan)',
		search_sql(tab, op, q, filter, tail, exact));

-- The answers under a tail that has a LIMIT, or with no tail, those of an open-ended cursor.
CREATE FUNCTION index_answers(tab regclass, op text, q vector, filter text = 'true', tail text = '')
RETURNS answer[] LANGUAGE plpgsql STABLE AS $$
BEGIN
	IF tail = '' THEN
		RETURN by_cursor(search_sql(tab, op, q, filter, tail, false));
	END IF;
	RETURN by_index(answers_sql(tab, op, q, filter, tail, false), NULL::answer[]);
END $$;

-- The answers of a plain Index Scan, which serves a query that has no LIMIT and is no cursor.
CREATE FUNCTION swept_answers(tab regclass, op text, q vector, filter text = 'true', OUT result answer[])
LANGUAGE plpgsql STABLE SET enable_sort = off SET jit = off AS $$
DECLARE
	query text := answers_sql(tab, op, q, filter, '', false);
BEGIN
	IF plan_of(query) NOT LIKE '%Index Scan%Order By: %' THEN
		RAISE 'no plain index scan serves %', query USING DETAIL = plan_of(query);
	END IF;
	EXECUTE query INTO result;
END $$;

CREATE FUNCTION sorted_answers(tab regclass, op text, q vector, filter text = 'true', tail text = '',
	OUT result answer[])
LANGUAGE plpgsql STABLE AS $$
BEGIN
	EXECUTE answers_sql(tab, op, q, filter, tail, true) INTO result;
END $$;

CREATE FUNCTION distances(answer[]) RETURNS float8[] LANGUAGE sql IMMUTABLE
	AS 'SELECT ARRAY(SELECT distance FROM unnest($1))';

CREATE FUNCTION by_id(answer[]) RETURNS answer[] LANGUAGE sql IMMUTABLE
	AS 'SELECT ARRAY(SELECT a FROM unnest($1) a ORDER BY id)';

-- The places where the distance drops.  Arrays compare as a sort does: NaN after numbers, and
-- NULL last.
CREATE FUNCTION drops_in(answer[]) RETURNS int[] LANGUAGE sql IMMUTABLE AS $$
	SELECT ARRAY(
		SELECT place FROM (
			SELECT ordinality::int AS place, ARRAY[distance] < lag(ARRAY[distance]) OVER () AS drops
			FROM unnest($1) WITH ORDINALITY) steps
		WHERE drops)
$$;

-- Names the first promise that the latest scan breaks, given its rows and a sort's, or says "none".
CREATE FUNCTION scan_fault(scan answer[], sorted answer[], exact bool)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
	held_back bigint := (resinfer_scan_stats()).held_back;
	d float8[] := distances(scan);
	drops int[] := drops_in(scan);
	late bigint;
BEGIN
	IF by_id(scan) <> by_id(sorted) THEN
		RETURN format('every row once: %s rows for %s', cardinality(scan), cardinality(sorted));
	END IF;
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
	RETURN 'none';
END $$;

-- Names the first promise that a query breaks, or says "none".  A cursor gives the settled rows
-- in order, and then the late ones.  LIMIT and OFFSET cut that sequence, and sort the cut.
CREATE FUNCTION broken_promise(tab regclass, op text, q vector, filter text = 'true', exact bool = false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
	sorted answer[] := sorted_answers(tab, op, q, filter);
	scan answer[] := index_answers(tab, op, q, filter);
	fault text := scan_fault(scan, sorted, exact);
	first_late int := (drops_in(scan))[1];
	overflows bool := EXISTS (SELECT FROM pg_extension WHERE extname = 'resinfer_pgvector');
	skipped int;
	taken int;
	tail text;
	page answer[];
	cut answer[];
BEGIN
	IF fault <> 'none' THEN
		RETURN 'a cursor: ' || fault;
	END IF;

	-- The first rows, a later page, the pages on both sides of the drop, and more than all rows.
	FOR skipped, taken IN VALUES (0, 1), (0, 10), (0, 37), (30, 10),
		(greatest(first_late - 4, 0), first_late - greatest(first_late - 4, 0)), (first_late, 5),
		(0, cardinality(scan) + 1)
	LOOP
		CONTINUE WHEN skipped + taken IS NULL;
		tail := format('LIMIT %s OFFSET %s', taken, skipped);
		page := index_answers(tab, op, q, filter, tail);
		cut := scan[skipped + 1 : skipped + taken];
		IF by_id(page) <> by_id(cut) THEN
			RETURN tail || ': the rows that a cursor has there';
		ELSIF drops_in(page) <> '{}' THEN
			RETURN tail || ': sorted';
		END IF;

		-- Only late rows may change the order.  Where pgvector's operator overflows to NaN, the row is
		-- late though no distance drops.
		CONTINUE WHEN skipped + taken >= first_late OR (overflows AND 'NaN' = ANY (distances(cut)));
		IF page <> cut THEN
			RETURN tail || ': ties in the order of a cursor';
		END IF;
	END LOOP;

	fault := scan_fault(swept_answers(tab, op, q, filter), sorted, exact => true);
	RETURN CASE fault WHEN 'none' THEN fault ELSE 'no LIMIT: ' || fault END;
END $$;

-- The k nearest rows by <->, or with a NULL for k, all those of a cursor.
CREATE FUNCTION nearest(tab regclass, q vector, k int) RETURNS answer[] STABLE
	RETURN index_answers(tab, '<->', q, tail => coalesce('LIMIT ' || k::text, ''));

CREATE FUNCTION check_whole_scan(tab regclass, q vector) RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
	sorted answer[] := sorted_answers(tab, '<->', q);
	fault text := scan_fault(nearest(tab, q, NULL), sorted, false);
BEGIN
	ASSERT fault = 'none', format('a scan of %s breaks a promise: %s', tab, fault);
END $$;

-- Rows at one distance may come in any order.
CREATE FUNCTION check_exact_search(tab regclass, q vector) RETURNS void
LANGUAGE plpgsql STABLE SET resinfer.target_recall = 1 AS $$
DECLARE
	got float8[] := distances(nearest(tab, q, 10));
	expected float8[] := distances(sorted_answers(tab, '<->', q, tail => 'LIMIT 10'));
BEGIN
	ASSERT got = expected, format('exact search of %s gave %s, not %s', tab, got, expected);
END $$;

-- For an index that declares id % 7 and id, in that order.
CREATE FUNCTION check_masked_scans(tab regclass, q vector) RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
	tenant int := floor(7 * random());
	last_id int;
	filter text;
	fault text;
BEGIN
	EXECUTE format('SELECT coalesce(max(id), 0) FROM %s', tab) INTO last_id;
	FOREACH filter IN ARRAY ARRAY['id % 7 = ' || tenant, 'id > ' || last_id - 100] LOOP
		fault := scan_fault(index_answers(tab, '<->', q, filter), sorted_answers(tab, '<->', q, filter), false);
		ASSERT fault = 'none', format('a scan of %s where %s breaks a promise: %s', tab, filter, fault);
	END LOOP;
END $$;

-- Each query's true distances down to a depth.  `queries` is an item for FROM that has a
-- column q, which the filter may name.
CREATE TYPE truth AS (q vector, distances float8[]);

CREATE FUNCTION truths(tab regclass, op text, queries text, depth int, filter text = 'true')
RETURNS SETOF truth LANGUAGE plpgsql STABLE SET jit = off AS $$
BEGIN
	RETURN QUERY EXECUTE format(
		'SELECT q::vector, ARRAY(SELECT (v %s q) + 0 FROM %s WHERE %s ORDER BY 1 LIMIT %s) FROM %s',
		op, tab, filter, depth, queries);
END $$;

-- Recall by distance, so that ties count.  A short result scores -1.  `truths` is an item for FROM.
CREATE FUNCTION recall_sql(tab regclass, op text, truths text, k int = 10, filter text = 'true')
RETURNS text LANGUAGE sql STABLE AS $$
	SELECT format('
		SELECT CASE WHEN bool_and(returned = wanted) THEN sum(hits) / sum(wanted) ELSE -1 END
		FROM %s, least(%s, cardinality(distances)) wanted, LATERAL (
			SELECT count(*) AS returned, count(*) FILTER (WHERE d <= distances[wanted]) AS hits
			FROM (SELECT v %s q AS d FROM %s WHERE %s ORDER BY d LIMIT %2$s) scan) score',
		truths, k, op, tab, filter)
$$;

CREATE FUNCTION recall(tab regclass, op text, truths text, k int = 10, filter text = 'true')
RETURNS float8 STABLE
	RETURN by_index(recall_sql(tab, op, truths, k, filter), NULL::float8);
