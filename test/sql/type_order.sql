-- Vectors have a total order, which sorts, joins and B-trees all follow.
\pset format unaligned
\pset tuples_only on

SELECT a, b, vector_cmp(a, b), a < b, a <= b, a = b, a <> b, a >= b, a > b
FROM (VALUES ('[1,2]'::vector, '[1,2]'::vector), ('[0]', '[-0]'), ('[1,2]', '[1,3]'),
			 ('[1]', '[1,-5]'), ('[2]', '[1,9]'), ('[-1]', '[-2]')) s (a, b);

DO $$ BEGIN PERFORM setseed(0.75); END $$;
CREATE TEMP TABLE points AS
	SELECT a, a::vector AS v
	FROM (SELECT array_agg(floor(random() * 5 - 2)::real) AS a
		  FROM generate_series(1, 1000) i, generate_series(0, i % 4) GROUP BY i) s;

-- The order is that of real[].
SELECT array_agg(v ORDER BY v) = array_agg(v ORDER BY a),
	   count(DISTINCT v) = count(DISTINCT a)
FROM points;

CREATE INDEX ON points (v);
ANALYZE points;
EXPLAIN (COSTS OFF) SELECT v FROM points ORDER BY v LIMIT 1;
SET enable_seqscan = off;
SELECT (SELECT count(*) FROM points WHERE v < '[0,1]') = count(*) FILTER (WHERE a < '{0,1}'),
	   (SELECT count(*) FROM points WHERE v <= '[0,1]') = count(*) FILTER (WHERE a <= '{0,1}'),
	   (SELECT count(*) FROM points WHERE v = '[0,1]') = count(*) FILTER (WHERE a = '{0,1}'),
	   (SELECT count(*) FROM points WHERE '[0,1]' <= v) = count(*) FILTER (WHERE a >= '{0,1}'),
	   (SELECT count(*) FROM points WHERE '[0,1]' < v) = count(*) FILTER (WHERE a > '{0,1}')
FROM points;
RESET enable_seqscan;

-- Only a merge or a hash can do a full join.
SELECT (SELECT count(*) FROM points p FULL JOIN points q USING (v)) =
	   (SELECT count(*) FROM points p FULL JOIN points q USING (a));

CREATE TEMP TABLE once (v vector PRIMARY KEY);
INSERT INTO once VALUES ('[0,1]'), ('[0,1,0]');
INSERT INTO once VALUES ('[-0,1]');

SELECT amvalidate(c.oid)
FROM pg_opclass c JOIN pg_am a ON a.oid = opcmethod
WHERE opcname = 'vector_ops' AND amname = 'btree';
