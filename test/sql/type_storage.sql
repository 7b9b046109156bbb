-- vector(n) is enforced on every way in, and the binary and stored forms are fixed.
\pset format unaligned
\pset tuples_only on

SELECT format_type('vector'::regtype, 3), '[1,2,3]'::vector(3);
SELECT '[1,2,3]'::vector(2);
\set VERBOSITY sqlstate
SELECT NULL::vector(0);
SELECT NULL::vector(16001);
SELECT NULL::vector(2, 3);
\set VERBOSITY default

CREATE TEMP TABLE pairs (v vector(2));
INSERT INTO pairs VALUES ('[1,2]'), (NULL);
INSERT INTO pairs VALUES ('[1]');
INSERT INTO pairs VALUES (ARRAY[1, 2, 3]);
UPDATE pairs SET v = v || v;
COPY pairs FROM stdin;
[1,2,3]
\.
ALTER TABLE pairs ALTER v TYPE vector(3);
SELECT '{"[1,2]","[3]"}'::vector(2)[];
SELECT v FROM pairs;

-- Stored: 8 bytes and 4 for each element, 3 fewer when short, and never compressed.
CREATE TEMP TABLE widths (dim int, v vector);
INSERT INTO widths
	SELECT dim, array_fill(0.5::real, ARRAY[dim])
	FROM unnest(ARRAY[1, 30, 31, 400, 16000]) dim;
SELECT dim, vector_dims(v), pg_column_size(v), pg_column_compression(v) IS NULL
FROM widths ORDER BY dim;

-- Short, plain, out-of-line and compressed values all read alike.
ALTER TABLE widths ALTER v SET STORAGE extended;
INSERT INTO widths VALUES (4000, array_fill(0.5::real, ARRAY[4000]));
SELECT dim, pg_column_compression(v) IS NOT NULL, vector_dims(v), inner_product(v, v),
	   v = array_fill(0.5::real, ARRAY[dim])::vector
FROM widths ORDER BY dim;
SELECT vector_norm(v::vector(16000)) = sqrt(4000) FROM widths WHERE dim = 16000;
SELECT v::vector(3) FROM widths WHERE dim = 16000;

-- Binary: dimensions, two zero bytes, and big-endian floats.
SELECT vector_send('[1,-2.5,-0]');

\getenv output PG_ABS_BUILDDIR
\cd :output/results
\copy widths TO type_storage.copy (FORMAT binary)
CREATE TEMP TABLE copied (LIKE widths);
\copy copied FROM type_storage.copy (FORMAT binary)
SELECT count(*) FROM widths JOIN copied USING (dim, v);

-- Any bytes can be offered to the binary input function by copying them as bytea.
TRUNCATE pairs;
\set SHOW_CONTEXT never

-- Sound
\copy (SELECT bytea '\x0002 0000 3f800000 c0200000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- No bytes
\copy (SELECT bytea '\x') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- No elements
\copy (SELECT bytea '\x0000 0000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- Too many elements
\copy (SELECT bytea '\x3e81 0000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- A count with its sign bit set
\copy (SELECT bytea '\xffff 0000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- Not the column's dimensions
\copy (SELECT bytea '\x0001 0000 3f800000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- No zero after the count
\copy (SELECT bytea '\x0002 0001 3f800000 3f800000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- Too short
\copy (SELECT bytea '\x0002 0000 3f800000 3f80') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- Too long
\copy (SELECT bytea '\x0002 0000 3f800000 3f800000 00') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- NaN
\copy (SELECT bytea '\x0002 0000 3f800000 7fc00000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

-- Infinity
\copy (SELECT bytea '\x0002 0000 ff800000 3f800000') TO type_storage.copy (FORMAT binary)
\copy pairs FROM type_storage.copy (FORMAT binary)

SELECT v FROM pairs;
