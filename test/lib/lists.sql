-- Functions for tests of the IVF index "items_index".  Those that read its pages follow
-- docs/storage.md, and assume a little-endian machine.
CREATE EXTENSION IF NOT EXISTS pageinspect;
SET check_function_bodies = off;

CREATE FUNCTION word_at(page bytea, place int) RETURNS bigint IMMUTABLE
	RETURN get_byte(page, place) + get_byte(page, place + 1) * 256
		+ get_byte(page, place + 2) * 65536 + get_byte(page, place + 3) * 16777216::bigint;

CREATE FUNCTION index_pages() RETURNS TABLE (kind int, generation bigint, page bytea) LANGUAGE plpgsql AS $$
BEGIN
	FOR block IN 0 .. pg_relation_size('items_index') / 8192 - 1 LOOP
		page := substr(get_raw_page('items_index', block), 1, 128);
		kind := get_byte(page, 24);
		generation := word_at(page, 28);
		RETURN NEXT;
	END LOOP;
END $$;

-- The entries in all of a generation's pages of lists, whether or not anything points to them.
CREATE FUNCTION stored_entries(number bigint DEFAULT NULL) RETURNS bigint LANGUAGE sql AS $$
	SELECT coalesce(sum(word_at(page, 72)), 0) FROM index_pages()
	WHERE kind = 8 AND word_at(page, 64) <> 0
		AND generation = coalesce(number, (SELECT word_at(get_raw_page('items_index', 0), 128)))
$$;

-- Whether a repacking has begun and not ended.
CREATE FUNCTION is_repacking() RETURNS boolean LANGUAGE sql
	AS $$ SELECT word_at(get_raw_page('items_index', 0), 160) = 1 $$;

-- How often the cells have been packed again since the training, in all.
CREATE FUNCTION repackings() RETURNS bigint LANGUAGE sql AS $$
	SELECT coalesce(sum(version - 2), 0) FROM (
		SELECT max(word_at(page, place)) AS version
		FROM generate_series(1, pg_relation_size('items_index') / 8192 - 1) block,
			get_raw_page('items_index', block) page, generate_series(64, 8191, 1016) place
		WHERE get_byte(page, 24) = 11 AND word_at(page, place) <> 0
			AND word_at(page, 28) = (SELECT word_at(get_raw_page('items_index', 0), 128))
		GROUP BY word_at(page, place + 4)) cells
$$;

-- A search that reads every list must be offered each row, and a cursor return each once.
CREATE FUNCTION check_all_lists(q vector) RETURNS void
LANGUAGE plpgsql STABLE SET resinfer.probes = 100000000 AS $$
DECLARE
	offered bigint;
	wanted bigint;
BEGIN
	PERFORM nearest('items', q, 1);
	offered := (resinfer_scan_stats()).candidates;
	EXECUTE 'SELECT count(v) FROM items' INTO wanted;
	ASSERT offered >= wanted, format('the lists offer %s rows of %s', offered, wanted);
	PERFORM check_whole_scan('items', q);
END $$;

-- A point in a cube of eight dimensions.  It is quicker to make than those of answers.sql.
CREATE FUNCTION in_cube(corner float8, width float8) RETURNS vector
	RETURN ARRAY[corner + width * random(), corner + width * random(), corner + width * random(),
		corner + width * random(), corner + width * random(), corner + width * random(),
		corner + width * random(), corner + width * random()]::vector;
