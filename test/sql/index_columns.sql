-- What may be a declared column, and what its operator classes hold.
\pset format unaligned
\pset tuples_only on

CREATE TEMP TABLE items AS
	SELECT id, ARRAY[id, 0]::vector(2) AS v, 'n' || id % 3 AS note, id::numeric AS price
	FROM generate_series(1, 9) id;
CREATE INDEX nearest ON items USING resinfer (v, id, note);

SELECT property, array_agg(pg_index_column_has_property('nearest', n, property) ORDER BY n)
FROM unnest('{distance_orderable, orderable, returnable, search_array, search_nulls}'::text[]) property,
	generate_series(1, 3) n
GROUP BY 1 ORDER BY 1;

SELECT opfname, amoplefttype::regtype, string_agg(DISTINCT amoprighttype::regtype::text COLLATE "C", ', '), count(*)
FROM pg_amop JOIN pg_opfamily f ON f.oid = amopfamily JOIN pg_am a ON a.oid = opfmethod
WHERE amname = 'resinfer' AND amoppurpose = 's' GROUP BY 1, 2 ORDER BY 1, 2;

-- A class of one's own cannot add a type, or give an operator another meaning.
BEGIN;
CREATE OPERATOR CLASS price_ops FOR TYPE numeric USING resinfer AS OPERATOR 3 =;
CREATE OPERATOR CLASS reverse_ops FOR TYPE int USING resinfer AS OPERATOR 1 >;
SELECT opcname, amvalidate(oid) FROM pg_opclass WHERE opcname IN ('price_ops', 'reverse_ops') ORDER BY 1;
CREATE INDEX ON items USING resinfer (v, price price_ops);
ROLLBACK;

-- Operators that no digest can answer rule nothing out.
BEGIN;
CREATE FUNCTION int_is(int, numeric) RETURNS boolean LANGUAGE plpgsql IMMUTABLE STRICT
	AS 'BEGIN RETURN $1 = $2; END';
CREATE OPERATOR === (LEFTARG = int, RIGHTARG = numeric, FUNCTION = int_is);
ALTER OPERATOR FAMILY integer_ops USING resinfer ADD OPERATOR 3 === (int, numeric);
ALTER OPERATOR FAMILY text_ops USING resinfer ADD OPERATOR 1 < (text, text);
SET LOCAL enable_sort = off;
EXPLAIN (COSTS OFF) SELECT id FROM items WHERE id === 4.0 AND note < 'n2' ORDER BY v <-> '[0,0]';
SELECT id FROM items WHERE id === 4.0 AND note < 'n2' ORDER BY v <-> '[0,0]';
SELECT id FROM items WHERE id === 4.0 AND note < 'n2' ORDER BY v <-> '[0,0]' LIMIT 3;
ROLLBACK;
