-- Functions that hold a filter on declared columns to a sequential scan, and check that the index
-- did the filtering.  They need answers.sql.

-- Says "none" if our node and a plain index scan both give the rows of a sequential scan, in order,
-- and read no others from the table but those that are `excused`.  The index has no digests of
-- rows without a vector.
CREATE FUNCTION mask_fault(tab regclass, filter text, excused text = 'v IS NULL', plain bool = true)
RETURNS text LANGUAGE plpgsql SET jit = off SET enable_sort = off AS $$
DECLARE
	q vector := (SELECT q FROM queries WHERE n = 1);
	search text := format('SELECT ARRAY(SELECT id FROM %s WHERE %s ORDER BY v <-> %L %%s)',
		tab, replace(filter, '%', '%%'), q);
	tail text;
	expected int[];
	got int[];
	unordered int[];
	allowed bigint;
	searches bigint;
	returned bigint;
BEGIN
	EXECUTE format('SELECT coalesce(array_agg(id ORDER BY v <-> %L) FILTER (WHERE v IS NOT NULL AND (%s)), ''{}''),
			array_agg(id ORDER BY id) FILTER (WHERE v IS NULL AND (%2$s)),
			count(*) FILTER (WHERE (%2$s) OR %s) FROM %s', q, filter, excused, tab)
		INTO expected, unordered, allowed;
	FOREACH tail IN ARRAY ('{LIMIT 1000000, ""}'::text[])[:1 + plain::int] LOOP
		searches := pg_stat_get_xact_numscans((tab || '_index')::regclass);
		EXECUTE format(search, tail) INTO got;
		returned := (resinfer_scan_stats()).returned;
		IF unordered IS NOT NULL THEN
			got := got[:cardinality(expected)] || ARRAY(SELECT unnest(got[cardinality(expected) + 1:]) ORDER BY 1);
		END IF;
		IF got <> expected || unordered THEN
			RETURN format('%s %s: %s rows differ from the %s of a sort', filter, tail,
				cardinality(got), cardinality(expected || unordered));
		ELSIF pg_stat_get_xact_numscans((tab || '_index')::regclass) = searches THEN
			CONTINUE WHEN got = '{}';
			RETURN format('%s %s: the index was not searched', filter, tail);
		ELSIF returned > allowed THEN
			-- Before 17, the planner gives an ordered index scan no array for a column after the first.
			CONTINUE WHEN tail = '' AND filter ~ ' (ANY|IN) ' AND current_setting('server_version_num')::int < 170000;
			RETURN format('%s %s: %s rows were read for %s', filter, tail, returned, cardinality(got));
		END IF;
	END LOOP;
	RETURN 'none';
END $$;
